"""Train sb3-contrib's MaskablePPO on the environment, and give its gap to the proven optimum.

pip install 'nomamec[gym]' sb3-contrib
python examples/maskable_ppo.py [STEPS]
"""

import sys
import time

import gymnasium
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import nomamec
from nomamec.gym import PolicySearch

SIZES = {"n_ues": 4, "n_helpers": 6, "n_servers": 2, "n_rbs": 4}
N_TEST_TRIALS = 300


def main(n_steps: int = 500_000) -> None:
    torch.set_num_threads(1)
    envs = DummyVecEnv([lambda: gymnasium.make("nomamec.gym:Matching-v0", **SIZES)] * 32)
    model = MaskablePPO(
        "MlpPolicy",
        VecNormalize(envs, norm_obs=False, gamma=1.0),
        learning_rate=lambda fraction_left: 2e-3 * fraction_left,
        n_steps=96,
        batch_size=512,
        n_epochs=5,
        gamma=1.0,
        seed=0,
    )
    agent = PolicySearch(
        lambda seen, mask: model.predict(seen, action_masks=mask, deterministic=True)[0]
    )

    # Training draws its instances from other seeds than 0.
    instances = [nomamec.draw_instance(**SIZES, trial=trial) for trial in range(N_TEST_TRIALS)]
    bounds = np.array([nomamec.solve(i, "exact", "optimal").lower_bound for i in instances])

    def show(name: str, search: str | PolicySearch) -> None:
        medts = np.array([nomamec.solve(i, "exact", search).medt for i in instances])
        gaps_pct = 100 * (medts / bounds - 1)
        half_width = 1.96 * gaps_pct.std(ddof=1) / len(gaps_pct) ** 0.5
        print(f"{name:<24} {gaps_pct.mean():5.1f} ± {half_width:.1f}%", flush=True)

    for name in ("random", "strongest", "gale_shapley", "greedy", "fs_urhsm"):
        show(name, name)
    show("MaskablePPO, untrained", agent)
    start_s = time.process_time()
    model.learn(n_steps)
    print(f"{n_steps:,} steps in {time.process_time() - start_s:.0f} s of CPU")
    show("MaskablePPO, trained", agent)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
