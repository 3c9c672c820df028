"""The EM and MCMC drivers. Both give draws of the hyper-parameters: EM gives one."""
