"""The words that say when something was measured. Each pattern is for the result of `words_of`.

Most are English. The commonest are also here in German, French, Spanish, Italian, Portuguese and
Dutch.
"""

import re

from rerand.intake.drafting.timing.evidence import EvidenceKind
from rerand.intake.drafting.variables import any_word

START = "baseline|base|bl|bsl|basal|basale|ausgangswert|inclusion|screening|scr|entry|pre|initial"
"""Added to a name, these mark the first of a series of measurements."""

BEFORE = any_word(
    START,
    r"prior|previous\w*|prev|before|past|history|hist|hx|ever|former|family|enroll?ment|since",
    r"pre(?:op|treat|test|rand|exist|study|trial|morbid)\w*|neoadjuvant|strat\w*|eligib\w*",
    r"(?:at|to|from) (?:diagnosis|dx|admission|birth|presentation|randomi[sz]ation|start)",
    r"(?:last|preceding) (?:[0-9]+ )?(?:days|weeks?|months?|years?)|ago",
    r"(?:week|wk|month|day|visit|time) 0+|^start \w+|predicted|expected|risk score",
    r"vor\w*|anamnese|avant|antecedente?s?|anterieure?|previ[oa]|inicial|pregress[oa]|eerdere?",
)

FIXED = re.compile(
    r"(?:(?:pat|patient|pt) )?(?:age|sex|gender|male|female|race|ethnic\w*|alter|geschlecht|sexe"
    r"|sexo|sesso|edad|eta|idade|leeftijd|geslacht)(?: (?:in )?(?:years?|yrs?|y|group|grp|cat))?"
)
"""Allocation changes none of these, whatever the values suggest."""

_ALLOCATION = r"randomi[sz]ation|baseline|allocation|enroll?ment|treatment|intervention|inclusion"
DESPITE_BASELINE: dict[EvidenceKind, re.Pattern[str]] = {
    "arm": any_word(
        r"(?:randomi[sz]ed|allocated|assigned) (?:to|arm|group|treatment)",
        r"(?:arm|group|treatment) (?:allocated|assigned)",
    ),
    "visit": any_word(
        r"(?:change|chg|diff\w*|\w*crease|reduction|improvement) .*baseline",
        rf"(?:since|after|post) (?:{_ALLOCATION})|since (?:the |your )?last visit",
        r"after (?:\w+ )?treatment",
        r"(?:from|versus|vs|over|compared (?:to|with)|relative to) (?:baseline|randomi[sz]ation)",
    ),
}
"""Phrases that mention the start of a trial, and yet mean something after it."""

ANYWHERE: dict[EvidenceKind, re.Pattern[str]] = {
    "arm": any_word(
        r"(?:act)?arm(?:cd)|actarm|(?:study|trial|treatment|planned|actual) (?:arm|group|drug)",
        r"(?:planned|actual|study|trial) treatment|trt(?:[pa]n?|grp)?|placebo",
        r"rand(?:o|omi[sz]\w+|omisier\w+|alloc|grp|no|num)?(?! (?:site|cent|age))|alloc\w*",
        r"random (?:group|arm|no|number)|assignment|aleatori\w+|kit (?:no|number)",
        r"(?:dose|dosing|dosage) (?:arm|group|grp|cohort)|dose(?:arm|group|grp)",
        r"(?:experimental|study|treatment) condition|factorial",
        r"intervention|(?:behandlungs|studien|therapie)(?:gruppe|arm)",
    ),
    "status": any_word(
        r"\w*deaths?|died|dead|deceased|dth\w*|alive|mortality|mort|fatal|surviv\w*|surv\w*(?<!ey)",
        r"vital(?: ?stat\w*|$| [0-9]+)|cens\w*(?<!us)|cnsr|fu ?stat\w*|os|pfs|dfs|efs|rfs|ttp|tte",
        r"(?<!life )events? (?:status|occurred|indicator|type|flag)|\w+(?<!life) event",
        r"tod|verstorben|gestorben|uberleb\w*|deces|decede|survie|muerte|fallecid[oa]|exitus",
        r"supervivencia|decesso|morte|sopravvivenza|obito|overleden|overleving",
    ),
    "outcome": any_word(
        r"outcomes?|end ?points?|responders?|relapsed?|recur(?:red|rence|rences)?",
        r"progress(?:ion|ed)",
        r"remission|improve\w*|worsen\w*|cured?|healed|recover(?:y|ed)|success\w*|efficacy",
        r"(?:best|overall|clinical|treatment|tumou?r|complete|partial) response|incidence",
        r"(?:treatment|graft) failure|mace|orr|aval|avalc|p?chg",
        r"adverse|s?aes?|toxicity|side effects?|complications?|re ?admi\w+|re ?hospitali\w+",
        r"discharge\w*|length of (?:\w+ )?stay|los|free days|(?:icu|hospital) (?:days|stay)",
        r"ergebnis|endpunkt|rezidiv|ansprechen|rechute|recidiv[ae]|recaida|desenlace|desfecho",
        r"resultado|resultat|esito|uitkomst",
    ),
    "time": any_word(
        r"fu ?(?:time|days|months|years)|(?:os|pfs|dfs|efs|rfs)time|t ?stop|t ?start",
        r"(?:time|days|weeks|months|years) (?:to|until|on study|at risk)|person years",
        r"event ?times?|last (?:contact|seen)",
    ),
    "visit": any_word(
        r"follow ?up|f ?up|fu|f u|post(?! ?(?:menop|code|al|partum|natal|erior|ur|grad))\w*",
        r"after|final|end(?! (?:stage|diastolic|systolic|tidal|organ))|eo[ts]|exit|last visit",
        r"change|delta|diff$|reduction|nach|nachher|nachbeobachtung|verlauf|apres|suivi|despues|seguimiento",
        r"dopo|seguimento",
    ),
    "conduct": any_word(
        r"adheren\w+|adherent|complian\w+|complie[dr]|completers?|complet(?:ed|ion) (?:of )?"
        r"(?:the )?(?:study|trial|treatment)|(?:study|trial|treatment) complet\w+|withdr[ae]w\w*",
        r"drop ?(?:ped )?outs?|discontinu\w+|lost to|ltfu",
        r"(?:off|on) ?(?:trt|treatment|study)(?! for)",
        r"cross(?:ed)? ?over|per protocol|protocol (?:deviation|violation)s?|m?itt|population flag",
        r"(?:saf|eff|itt|fas|pprot|comp [0-9]+ )fl|disposition|dc(?:decod|reas\w*)|rescue",
        r"(?:doses|pills|tablets|sessions) (?:taken|given|missed|attended|returned)",
        r"cum(?:ulative)? ?dose|visits (?:attended|missed)",
        r"pill count|attendance|unblind\w*|trt ?dur|duration of treatment|treatment duration",
        r"abbruch|abandono?|observance|adherencia",
    ),
}
"""These count wherever they stand in a name or a label."""

_ALONE: dict[EvidenceKind, str] = {
    "arm": r"arms?|groups?|grp|treat(?:ment|ed)?|trtm?t|tx|rx|tr|therapy|drug|regimen|dose|dosage"
    r"|assigned|random|(?:tx|rx|treat|drug) (?:group|grp|arm)|dose level|组别|分组|群|割付"
    r"|active|control|gruppe|behandlung|therapie|bras|groupe|traitement|brazo|grupo|tratamiento"
    r"|braccio|gruppo|trattamento|tratamento|groep|behandeling",
    "status": r"status|stat|events?|evt|fail(?:ed|ure)?|ereignis|evenement|evento|statut|estado"
    r"|死亡",
    "outcome": r"y|response|resp|result|completed?|antwort|reponse|respuesta|risposta|结局|転帰",
    "time": r"times?|days?|weeks?|months?|stop|zeit|tage|monate|temps|jours|mois|tiempo|dias|meses"
    r"|tempo|giorni|mesi|tijd|dagen",
    "visit": r"a?visit|period|time ?point|occasion|wave|cycle|visite|visita|besuch",
}
_FILLER = (
    r"code|cd|n|num|no|number|name|label|id|type|of|in|the|de|du|study|trial|patient|obs|ind"
    r"|indicator|flag|yn|days|weeks|months|years|mg|treatment|traitement|tratamiento|received|given|[0-9]+"
)
ALONE: dict[EvidenceKind, re.Pattern[str]] = {
    kind: re.compile(rf"(?:(?:{_FILLER}) )*(?:{words})(?: (?:{_FILLER}))*")
    for kind, words in _ALONE.items()
}
"""These count only as a whole name: `status` does, and `smoking status` does not."""

UNITS = r"weeks?|wks?|months?|mths?|mos?|days?|woche|monat|tag|semaine|mois|jour|semana|mes|dia"
_YEARS = r"years?|yrs?"
_SPELLED = "one|two|three|four|five|six|eight|nine|ten|twelve"
_COUNT = rf"(?:0*[1-9][0-9]*|{_SPELLED})"
TIME_POINT = any_word(
    rf"(?!day 0*1\b)(?:{UNITS}) {_COUNT}",
    r"(?:visit|visite|visita|cycle|wave) 0*(?:[2-9]|[1-9][0-9])",
    rf"(?:{_YEARS}) (?:[1-9]|10)",
    rf"(?:at|nach|a|las|los) {_COUNT} (?:{UNITS}|hours?|monaten|wochen|meses|semanas|semaines)",
    rf"at (?:[1-9]|10|{_SPELLED}) (?:{_YEARS})",
)
SHORT_TIME_POINT = re.compile(
    rf"(?:^| ){_COUNT} ?(?:{UNITS})\b|(?:^| )(?:[1-5]|one|two|five) ?(?:{_YEARS})$"
    r"|(?<=\w) (?:[1-9][0-9]? [mw]|(?:[7-9]|[1-9][0-9]+) d|[1-5] y)$"
    r"|(?<=\w) (?:(?<!kg )(?<!cm )m [3-9]|[mw] [1-9][0-9]|w [1-9]|(?<!vit )d [1-9][0-9]+)$"
    r"|^(?:m [3-9]|[mw] [1-9][0-9]|[vw] [2-9]) \w"
)
"""Such as pain_6m or sbp_w12. It is too terse to look for in a label."""

LEVELS: dict[EvidenceKind, re.Pattern[str]] = {
    "arm": any_word(
        r"placebo|sham|^(?:[0-9] )?(?:control|ctrl|intervention|experimental)(?: arm| group)?$",
        r"(?:usual|standard(?: of)?) care|treatment as usual|^tau$|^wait(?:ing)? ?list$|verum",
        r"^(?:arm|treatment|trt) (?:[a-h]|[1-8])$|^kontroll\w*$|^temoin$",
        r"^vehicle$|^active (?:control|comparator)$",
    ),
    "status": any_word(r"dead|died|death|deceased|alive|censored|survived|verstorben|decede"),
    "outcome": any_word(
        r"improve(?:d|ment)|worsened|deteriorat\w+|(?:non ?)?responder|cured|recovered",
        r"(?:complete|partial) response|(?:progressive|stable) disease",
        r"(?:tumou?r|disease|event|relapse) free|no evidence of disease",
    ),
    "conduct": any_word(r"withdr[ae]wn?|lost to follow ?up|dropped out|drop ?out|adverse event"),
}
"""Among a column's categories."""

BASELINE_STATUSES = re.compile(r"(?:in|out)patient|married|single|smoker|employed|menopaus")

FIRST_VISIT = any_word(r"visit 0*1|first visit")
LATER_SECTION = any_word(r"visits?|completion|termination")
"""Beside those above, in the name of a form or of a group of columns."""
