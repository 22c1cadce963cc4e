"""Objects of PyTorch and Stable-Baselines3. These run only where sb3-contrib is installed."""

import gymnasium
import pytest

import nomamec
from nomamec.gym import PolicySearch
from nomamec.plugins.identity import describe_object
from tests.config.fixtures import empty_folder  # noqa: F401

pytestmark = pytest.mark.slow
ENVIRONMENT = "nomamec.gym:Matching-v0"


@pytest.fixture
def torch():
    pytest.importorskip("sb3_contrib")
    return pytest.importorskip("torch")


def config_id(search):
    rows = nomamec.run_sweep(matching=search, solver="exact", n_trials=1, parallel="none")
    assert list(rows.status) == ["ok"]
    return rows.config_id[0]


@pytest.mark.filterwarnings("ignore:Sparse")
def test_weights_count_by_their_numbers_in_any_precision_and_layout(torch):
    kinds = [
        lambda w: w.to(torch.bfloat16),
        lambda w: w.to(torch.float8_e4m3fn),
        lambda w: w.to_sparse(),
        lambda w: w.to_sparse_csr(),
        lambda w: (w * 1j).conj(),
        lambda w: w[:, 0],
        lambda w: w[0, 0],
        torch.nn.Parameter,
    ]

    def hashed(kind, scale):
        weights = kind(torch.eye(2) * scale)
        text, sources = describe_object(weights)
        assert not sources.nonce and "the version of torch" in sources.details
        return text

    texts = [[hashed(kind, scale) for scale in (1, 1, 2)] for kind in kinds]
    assert all(one == again for one, again, _ in texts)
    assert len({text for three in texts for text in three}) == 2 * len(kinds)


@pytest.mark.parametrize("name", ["MaskablePPO", "PPO", "DQN"])
def test_an_agent_keeps_its_config_id_until_it_learns(torch, name):
    import sb3_contrib
    import stable_baselines3

    def new_model():
        if name == "DQN":
            return stable_baselines3.DQN("MlpPolicy", ENVIRONMENT, seed=0, learning_starts=0)
        cls = getattr(sb3_contrib, name, stable_baselines3.PPO)
        return cls("MlpPolicy", gymnasium.make(ENVIRONMENT), n_steps=8, batch_size=8, seed=0)

    def search_of(model):
        return PolicySearch(lambda seen, mask: model.predict(seen, deterministic=True)[0])

    search = search_of(model := new_model())
    before = config_id(search)
    nomamec.solve(nomamec.draw_instance(trial=77), "exact", search)
    assert config_id(search) == config_id(search_of(new_model())) == before
    model.learn(8)
    trained = config_id(search)
    assert before != trained == config_id(search_of(new_model().learn(8)))
    with torch.no_grad():
        next(model.policy.parameters())[0, 0] += 1
    assert config_id(search) != trained


def test_stable_baselines_builds_the_environment_by_its_id(torch):
    from stable_baselines3.common.env_util import make_vec_env

    environments = make_vec_env(ENVIRONMENT, n_envs=2)
    assert len(environments.reset()) == 2 and environments.render().ndim == 3
