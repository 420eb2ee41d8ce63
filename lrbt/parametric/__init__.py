"""One small model for a whole range of parameters, by Galerkin projection on one basis.

`reference` grows a basis from solves with the large model, until samples find no error worth
mention. `verification` checks that with fresh solves, and `proof` bounds it where it can.
`compression` picks from that basis what the requested error needs, with small solves only. All add
to a `projection` where it is worst. `reduction` puts them together.
"""
