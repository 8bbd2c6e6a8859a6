"""The private names under which release 0.1 had a family defined. A class may use those or today's."""

_TODAY = {
    "_parameters": "parameters",
    "_terms": "logit_cdf_and_logpdf",
    "_quantile": "quantile_at_logit",
    "_standard_terms": "standard_logit_cdf_and_logpdf",
    "_standard_quantile": "standard_quantile_at_logit",
    "_guess": "starting_values",
    "_tail_indices": "tail_indices",
    "_lowest": "lowest_value",
    "_check_data": "check_data",
    "_strength": "main_parameter",
    "_has_density": "has_density",
    "_logpdf": "logpdf_at_logits",
    "_conditional": "conditional_logit",
    "_conditional_quantile": "conditional_quantile_logit",
    "_cdf": "cdf_at_logits",
    "_orthant": "orthant_probability",
    "_sample": "sample_uniforms",
    "_sample_given": "logits_given",
    "_tau": "pair_tau",
    "_spearman": "pair_spearman",
    "_tail_limit": "tail_limit",
    "_tau_range": "tau_range",
    "_strength_at": "main_parameter_at",
    "_subset": "of_factors",
    "_check_dim": "check_dim",
    "_range": "parameter_range",
    "_for_losses": "for_losses",
    "_continuous": "is_continuous",
}


def give_both_names(cls: type) -> None:
    """Whichever of the two names a class defines, it gets the other too, so that `super()` finds either."""
    for released, today in _TODAY.items():
        for given, other in ((today, released), (released, today)):
            if given in vars(cls) and other not in vars(cls):
                setattr(cls, other, vars(cls)[given])
