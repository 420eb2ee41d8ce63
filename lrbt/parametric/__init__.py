"""One small model for a whole range of parameters, by Galerkin projection on one basis.

`reference` grows a basis from solves with the large model, until samples find no error worth
mention. `compression` picks from that basis what the requested error needs, with small solves only.
Both add to a `projection` where it is worst. `reduction` puts the two together.
"""
