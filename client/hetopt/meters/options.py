"""Reading a meter's description, with errors that name the key."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from hetopt.errors import BadInput
from hetopt.meters.coverage import Covered
from hetopt.meters.polled import COUNTER_POLL_S, PolledMeter, Sensor, as_sequence
from hetopt.units import JOULES, WATTS, parse_duration, unit_factor

MAX_DURATION_S = 86_400.0


@dataclass(frozen=True)
class Unit:
    """What a source's numbers are: an energy counter or a power reading, and what one is in joules or watts."""

    counter: bool
    factor: float

    @classmethod
    def parse(cls, text: str) -> "Unit":
        for counter, units in ((True, JOULES), (False, WATTS)):
            if (factor := unit_factor(text, units)) is not None:
                return cls(counter, float(factor))
        raise BadInput(f"{text!r} is no unit of a meter; write J, mJ, uJ or Wh for a counter, W, mW or uW for power")


class MeterOptions:
    """The keys of one meter. Any key that is not in `known` is refused."""

    def __init__(self, description: Mapping[str, object], known: Sequence[str]) -> None:
        self._values = {key: value for key, value in description.items() if value is not None}
        self._kind = self._values.pop("kind")
        for key in self._values:
            if key not in known:
                raise BadInput(f"a {self._kind} meter has no key {key!r}; its keys are {', '.join(known)}")

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def wrong(self, key: str, expected: str) -> BadInput:
        found = f", not {self._values[key]!r:.80}" if key in self else ""
        return BadInput(f"a {self._kind} meter needs {key} to be {expected}{found}")

    def get(self, key: str) -> object:
        return self._values.get(key)

    def text(self, key: str, default: str | None = None) -> str:
        value = self._values.get(key, default)
        if not isinstance(value, str) or not value or "\0" in value:
            raise self.wrong(key, "text" if key in self else "given")
        return value

    def path(self, key: str, default: str | None = None) -> Path:
        return Path(self.text(key, default)).expanduser()

    def texts(self, key: str) -> list[str]:
        """A list, one item alone, or nothing."""
        value = self._values.get(key, [])
        items = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(item, str | int | float) and "\0" not in str(item) for item in items):
            raise self.wrong(key, "text or a list of texts")
        return [str(item) for item in items]

    def flag(self, key: str, *, default: bool) -> bool:
        value = self._values.get(key, default)
        if not isinstance(value, bool):
            raise self.wrong(key, "true or false")
        return value

    def seconds(self, key: str, default: float) -> float:
        if key not in self:
            return default
        try:
            seconds = parse_duration(str(self._values[key]))
        except BadInput:
            seconds = 0
        if not 0 < seconds <= MAX_DURATION_S:
            raise self.wrong(key, "a duration above zero and up to a day, like 0.1 or 30s")
        return seconds

    def wrap(self) -> float | None:
        """Where a counter starts again from zero, in its own unit."""
        if "wrap" not in self:
            return None
        try:
            wrap = float(str(self._values["wrap"]))
        except ValueError:
            wrap = 0
        if not 0 < wrap < float("inf"):
            raise self.wrong("wrap", "a number above zero, in the counter's unit")
        return wrap

    def polled(
        self,
        name: str,
        sensors: Sequence[Sensor],
        *,
        counter: bool,
        period_s: float,
        release: Callable[[], object] = lambda: None,
        covers: Sequence[Covered] = (),
    ) -> PolledMeter:
        """Build and try a meter. The keys `period_s` and `poll_s` override what its kind assumes."""
        period_s = self.seconds("period_s", period_s)
        poll_s = self.seconds("poll_s", COUNTER_POLL_S if counter else period_s / 2)
        if not counter:
            period_s = max(period_s, poll_s)
        return PolledMeter(
            name=name,
            sensors=sensors,
            counter=counter,
            period_s=period_s,
            poll_s=poll_s,
            release=release,
            covers=covers,
        ).tried()

    def polled_number(
        self,
        name: str,
        read: Callable[[], float | Sequence[float]],
        unit: Unit,
        power_period_s: float,
        *,
        parts: Sequence[str] = ("",),
        covers: Sequence[Covered] = (),
    ) -> PolledMeter:
        """Build a meter from a source of bare numbers in `unit`, one for each of the named `parts`."""

        def converted() -> list[float]:
            return [number * unit.factor for number in as_sequence(read())]

        wrap = self.wrap()
        sensor = Sensor(converted, None if wrap is None else wrap * unit.factor, parts)
        period_s = 0 if unit.counter else power_period_s
        return self.polled(name, [sensor], counter=unit.counter, period_s=period_s, covers=covers)


POLLING_KEYS = ("period_s", "poll_s")
