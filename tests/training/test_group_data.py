import lbo
from lbo.training.config import instantiate, plain


def test_the_joint_batches_vary_and_pose_problems(compose):
    config = compose("train", "experiment=joint_solver", "data.sizes=[9]", "data.entries=800")
    batches = instantiate(plain(config)["data"]).val_dataloader()
    problems = [lbo.JointProblem(batch["S"], batch["W"], **batch["settings"]) for batch in batches]
    assert len({problem.block_shape for problem in problems}) > 1
    assert {problem.coupling_kind for problem in problems} == {"group", "fused"}
    assert any((problem.shares != 1).any() for problem in problems)
