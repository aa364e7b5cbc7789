"""The search for the poles of a large CUSUM bank, against trying every choice."""

import numpy as np

import uiokit as uk
from uiokit.synthesis.bank import soonest


def test_a_search_from_the_last_choice_is_cheaper_and_finds_faults_as_soon(monkeypatch):
    rng = np.random.default_rng(0)
    plant = uk.Plant(
        np.diag([0.9, 0.8, 0.6]),
        rng.normal(size=(3, 1)),
        rng.normal(size=(4, 3)),
        dt=1,
        noise=uk.WhiteNoise(1e-4, 1e-3),
    ).with_faults([0], range(4))
    designs = []
    design = soonest._design
    monkeypatch.setattr(soonest, "_design", lambda *given: designs.append(1) or design(*given))
    full = uk.uio_bank(plant, fault_size=0.3)
    everything = len(designs)
    monkeypatch.setattr(soonest, "_FEW_MEMBERS", 1)
    quick = uk.uio_bank(plant, fault_size=0.3)
    assert len(designs) - everything < 0.65 * everything
    assert quick.detector.delays[1].mean() < 1.2 * full.detector.delays[1].mean()
