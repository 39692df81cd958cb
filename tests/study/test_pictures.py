"""What the pictures say, read from their SVG form."""

import io
from xml.etree import ElementTree

import pytest
from matplotlib.image import imread

from hetopt import Goal
from hetopt.request import Request
from hetoptd import solver
from hetoptd.profiles import Profile, read_profiles
from hetoptd.study.baselines import baselines
from hetoptd.study.evaluation import evaluate
from hetoptd.study.pictures.front import front_picture
from hetoptd.study.pictures.profiles import profiles_picture
from hetoptd.study.pictures.study import study_picture
from tests.support.commands import PAPER_EXAMPLE

# A layout that does not fit, or a scale that cannot show the data, is only a warning to matplotlib.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def texts(svg):
    return {element.text for element in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")}


def picture_of(profiles, request, kind="svg"):
    front = solver.front(profiles, request, 20)
    platform = solver.platform_of(profiles, request.processors)
    marks = baselines(platform, request, front.planned_size, solver.Limits())
    return front_picture(front, solver.plan(profiles, request, Goal(max_slowdown=0.5)), marks, kind)


def many(count):
    sizes = [1, 2, 3, 4]
    return {
        f"n{k}": Profile.of(sizes, [x * (1 + k % 3) for x in sizes], [x * (9 - k % 3) for x in sizes])
        for k in range(count)
    }


def test_a_front_has_its_plan_baselines_shares_and_units():
    said = texts(picture_of(read_profiles(PAPER_EXAMPLE), Request(4)))
    assert said >= {"plan", "3 s, 4 J", "load-balanced", "even split", "5 s, 11 J", "P0", "P3"}
    assert said >= {"time (s)", "dynamic energy (J)", "share of the work (%)", "Size 4 on 4 processors"}


def test_a_png_is_a_picture_and_is_the_same_each_time():
    first, second = (picture_of(many(2), Request(4), "png") for _ in range(2))
    assert imread(io.BytesIO(first)).shape == (806, 1170, 4)
    assert first == second


def test_a_thousand_processors_are_grouped():
    copies = texts(picture_of(many(2), Request(2000, (("n0", 600), ("n1", 400)), static_power_w=10)))
    assert copies >= {"n0 × 600", "n1 × 400", "total energy (J)"}
    distinct = texts(picture_of(many(1000), Request(2000)))
    assert distinct >= {"most frugal 200", "least frugal 200"}
    assert "n0" not in distinct | texts(profiles_picture(many(1000), "svg"))


def test_names_stay_text_and_zeros_can_be_drawn():
    names = ["$\\frac{$", "$x^2$", "_hidden", "<b>&", "节点"]
    profiles = {name: Profile.of([1], [0], [0], ["$"]) for name in names}
    assert texts(picture_of(profiles, Request(2))) >= {*names, "split by speed: none"}
    assert texts(profiles_picture(profiles, "svg")) >= {*names, "speed (size / s)", "size (units of work)"}


def test_modelled_energies_are_marked():
    profiles = {"cpu": Profile.of([1, 2], [1, 2], [1, 2], modelled=True)}
    assert "Size 2 on 1 processor (energies modelled)" in texts(picture_of(profiles, Request(2)))
    assert "cpu (modelled)" in texts(profiles_picture(profiles, "svg"))


@pytest.mark.parametrize("static_power_w", [0, 2])
def test_a_study_shows_the_loss_only_with_static_power(static_power_w):
    results = list(evaluate(solver.platform_of(many(3)), range(1, 13), static_power_w, solver.Limits()))
    said = texts(study_picture(results, "svg", static=static_power_w > 0, modelled=False))
    assert said >= {"Gain over load balancing", "gain (%)", "workload size (units of work)"}
    assert ("total energy lost" in said) == (static_power_w > 0)
