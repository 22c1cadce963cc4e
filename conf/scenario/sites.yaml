# Nodes at positions drawn from two tables of real sites.
_target_: nomamec.scenarios.sites.SitesScenario
servers: ???
users: ???
