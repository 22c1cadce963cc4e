# One fixed instance. The file alone sets the sizes, tasks and weights.
_target_: nomamec.scenarios.file.FileScenario
path: ???
