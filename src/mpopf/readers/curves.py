"""Check the plants' curves against a study, and say what becomes of them."""

from mpopf.case.case import Case
from mpopf.case.curves import following, points_of
from mpopf.case.errors import InputError
from mpopf.case.keys.devices import curve_fault
from mpopf.readers.notes import Notes


def check_curves(case: Case) -> None:
    pv = case.feeder.pv.take(case.on_curves)
    for kind, texts in (("volt-var", pv.volt_var), ("volt-watt", pv.volt_watt)):
        for text, name in dict(zip(texts, pv.name, strict=True)).items():
            if text and (fault := curve_fault(*points_of(text))):
                raise InputError(
                    f"the {kind} curve of '{name}' cannot be followed: {fault}; change it, or set "
                    "`pv.overrule_curves: true`"
                )


def note_curves(case: Case, notes: Notes) -> None:
    pv, study = case.feeder.pv, case.study
    asked = following(pv, study)
    if case.model.convex:
        remark = f"Only model ac holds curves, so in {case.model} these plants do not follow theirs"
    else:
        remark = "These plants follow their curves, and no schedule sets their power or var"
    for name in pv.name[asked]:
        notes.add(remark, name)
    why = "pv.overrule_curves" if study.pv.overrule_curves else "the mode of `controls`"
    for name in pv.name[pv.has_curve & ~asked]:
        notes.add(f"By {why}, these plants do not follow their curves", name)
    of_pv = study.hosting and study.hosting.of == "pv"
    sized = (study.invest and study.invest.pv) or (of_pv and not study.asks_for_room)
    if study.pv.curves and sized:
        notes.say("The plants that `invest` or `hosting` sizes do not follow pv.curves.")
    elif study.pv.curves and not (of_pv or pv.added.any()):
        notes.say("pv.curves is for the plants that the study adds, and it adds none.")
