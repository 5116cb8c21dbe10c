"""The retain file, just after a running PLC has been changed."""

from softplc.blocks import CTU
from softplc.testing import Sim
from support.versions import version


def test_a_stop_saves_a_value_that_has_been_put_back_since_the_reload():
    def switching():
        return version(lambda self: setattr(self, "auto", False), retained=("auto",))

    sim = Sim(retain_interval=10_000)
    old = sim.load(switching())
    sim.run(11_000)
    old.auto = True
    (new,) = sim.reload(switching())
    sim.run(1000)
    new.auto = False
    sim.run(1000)
    sim.stop()
    assert sim.power_cycle()[0].auto is False


def test_a_power_cut_finds_the_values_under_their_new_names():
    def counting(name, *presets):
        def setup(self):
            self.counts = [CTU(PV=each) for each in presets]

        return version(setup, name=name, retained=("counts",))

    sim = Sim(retain_interval=10_000)
    for each in sim.load(counting("Main", 1, 2, 3)).counts:
        each.CV = 100 * each.PV
    sim.run(11_000)
    sim.reload(counting("Other", 2, 3))
    sim.scan()
    assert [each.CV for each in sim.power_cycle()[0].counts] == [200, 300]
