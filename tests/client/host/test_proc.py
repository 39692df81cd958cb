import os
import shutil
import signal
import subprocess

from hetopt.host import proc


def test_a_process_is_read_whatever_its_name_and_words(tmp_path):
    (program := tmp_path / "a) Z 1 (b").symlink_to(shutil.which("sh"))
    words = [str(program), "-c", "echo; read line", "", "two words"]
    with subprocess.Popen(words, env={"A": "b=c", "EMPTY": ""}, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        status = proc.status_of(child.pid)
        assert (status.has_ended, status.parent) == (False, os.getpid())
        assert proc.command_line(child.pid) == words
        assert proc.starting_environment(child.pid) == {"A": "b=c", "EMPTY": ""}
        child.kill()
        os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
        assert proc.exists(child.pid) and proc.status_of(child.pid).has_ended
    assert not proc.exists(child.pid)
    assert (proc.status_of(child.pid), proc.command_line(child.pid)) == (None, [])
    assert proc.starting_environment(child.pid) == {}


def test_descendants_come_after_their_parents():
    script = "sh -c 'sleep 60 & echo $$ $!; wait'; :"
    with subprocess.Popen(["sh", "-c", script], stdout=subprocess.PIPE, start_new_session=True) as top:
        try:
            middle, last = map(int, top.stdout.readline().split())
            assert proc.descendants([top.pid]) == [middle, last]
            assert proc.descendants([last]) == []
        finally:
            os.killpg(top.pid, signal.SIGKILL)
