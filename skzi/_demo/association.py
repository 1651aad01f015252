"""Demo: which patients does a drug help?"""

from ..association import LocalAssociation, make_trial


def run() -> None:
    """Print the local association of treatment and recovery, then explain it by subgroups."""
    trial = make_trial(200, resistant_share=0.7, random_state=0)
    model = LocalAssociation(
        columns=["drug", "postbiom"], bins={"postbiom": [0, 0.7, 1]}, random_state=0
    ).fit(trial)
    print("Local association: a simulated trial, where postbiom above 0.7 is recovery")
    print(model.summary().round(4).to_string())
    print(f"Global Z = {model.global_association_:.3f}, p = {model.global_pvalue_:.4f}")
    print("\nWho is in the cells that go against the trend?")
    subgroups = model.subgroups(trial, by="resistance")
    print(subgroups.summary()[["count", "local", "pvalue_adjusted"]].round(4).to_string())
