"""Gradient canaries in real Opacus loops. They run where torch and opacus are installed."""

import subprocess
import sys

import numpy as np
import pytest

import fdp_engine as fdp
from fdp_engine.opacus import GradientCanaries

pytestmark = pytest.mark.filterwarnings("ignore:Secure RNG", "ignore:Full backward hook")


def test_importing_it_needs_no_torch_and_another_optimizer_is_refused():
    script = "import sys, fdp_engine.opacus; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    with pytest.raises(fdp.InputError, match="make_private"):
        GradientCanaries(object(), [True, False], sample_rate=0.1)


@pytest.fixture
def torch():
    pytest.importorskip("opacus")
    return pytest.importorskip("torch")


def private(torch, noise=0.0, **keywords):
    from opacus import PrivacyEngine

    torch.manual_seed(0)
    model = torch.nn.Linear(4, 1)
    return PrivacyEngine().make_private(
        module=model,
        optimizer=torch.optim.SGD(model.parameters(), lr=1),
        data_loader=torch.utils.data.DataLoader(torch.utils.data.TensorDataset(torch.randn(40, 4)), 20),
        noise_multiplier=noise,
        **{"max_grad_norm": 2.0} | keywords,
    )


def train(model, optimizer, loader, epochs=1):
    for _ in range(epochs):
        for (batch,) in loader:
            optimizer.zero_grad()
            model(batch).square().mean().backward()
            optimizer.step()


@pytest.mark.parametrize("mode", ["hooks", "functorch", "ew"])
def test_opacus_clips_each_included_canary_and_the_model_is_untouched(torch, mode):
    plain, audited = private(torch, grad_sample_mode=mode), private(torch, grad_sample_mode=mode)
    scheduler = torch.optim.lr_scheduler.StepLR(audited[1], 1)
    canaries = GradientCanaries(audited[1], [True, False, True], sample_rate=1)
    for run in (plain, audited):
        torch.manual_seed(1)
        train(*run)
    scheduler.step()
    # Two steps, each of one clipping norm over the expected batch size.
    assert canaries.scores() == pytest.approx([0.2, 0, 0.2], abs=1e-5)
    assert all(map(torch.allclose, plain[0].parameters(), audited[0].parameters()))


def test_a_batch_that_is_split_or_accumulated_gets_each_canary_once(torch):
    from opacus.utils.batch_memory_manager import BatchMemoryManager

    model, optimizer, loader = private(torch)
    canaries = GradientCanaries(optimizer, [True, False], sample_rate=1)
    with BatchMemoryManager(data_loader=loader, max_physical_batch_size=4, optimizer=optimizer) as split:
        train(model, optimizer, split)
    assert (canaries.steps, *canaries.scores()) == pytest.approx((2, 0.2, 0), abs=1e-5)

    model, optimizer, loader = private(torch, poisson_sampling=False)
    canaries = GradientCanaries(optimizer, [True, False], sample_rate=1)
    for (batch,) in loader:
        model(batch).square().mean().backward()
    optimizer.step()
    assert canaries.scores() == pytest.approx([0.05, 0], abs=1e-5)


@pytest.mark.parametrize(("noise", "verdict"), [(3.0, "no_violation"), (1.0, "violation")])
def test_too_little_noise_is_found_in_one_run(torch, noise, verdict):
    plan = fdp.plan_canaries(2000, "dpsgd:noise_multiplier=3,sample_rate=0.5,steps=20", seed=0)
    model, optimizer, loader = private(torch, noise)
    canaries = GradientCanaries(optimizer, plan, sample_rate=loader.sample_rate, seed=0)
    train(model, optimizer, loader, epochs=10)
    assert plan.audit(torch.tensor(canaries.scores(), requires_grad=True)).verdict == verdict
    assert np.mean(canaries.scores()[plan.included]) == pytest.approx(20 * 0.5 * 2 / 20, rel=0.15)


def test_what_it_cannot_audit_is_refused(torch):
    for keywords in ({"clipping": "per_layer", "max_grad_norm": [1.0, 1.0]}, {"grad_sample_mode": "ghost"}):
        with pytest.raises(fdp.InputError, match="cannot be added"):
            GradientCanaries(private(torch, **keywords)[1], [True, False], sample_rate=0.5)
    optimizer = private(torch)[1]
    with pytest.raises(fdp.InputError, match="Train first"):
        GradientCanaries(optimizer, [True, False], sample_rate=0.5).scores()
    with pytest.raises(fdp.InputError, match="already"):
        GradientCanaries(optimizer, [True, False], sample_rate=0.5)
