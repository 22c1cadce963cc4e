# The paper's disc: nodes placed uniformly, with Rayleigh fading.
_target_: nomamec.scenarios.paper.PaperScenario
