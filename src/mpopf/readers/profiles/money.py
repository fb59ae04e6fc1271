"""Currencies and their subunits. Prices stay in the currency that they come in."""

import re

_CODES = (
    "eur usd gbp chf aud nzd cad dkk nok sek isk pln czk huf ron bgn hrk rsd bam mkd all mdl uah "
    "rub byn try gel amd azn kzt uzs ils aed sar qar omr kwd bhd jod irr iqd egp mad dzd tnd zar "
    "nad bwp zmw ngn ghs kes tzs ugx etb rwf xof xaf mur inr pkr bdt lkr npr cny rmb hkd twd jpy "
    "krw mnt sgd myr idr thb vnd php khr lak mmk fjd mxn brl ars clp cop pen uyu pyg bob ves crc "
    "gtq hnl nio pab dop jmd ttd"
)
_NAMES = (
    r"euros?|dollars?|pounds?|francs?|fr|s?fr|franken|[dns]?kr|kron[ae]r?|kronor|z[lł]|z[lł]oty|kč|"
    r"ft|forint|lei|leu|lev|tl|lira|rs|rupees?|rupiah|yen|yuan|won|rand|r|rm|baht|pesos?|reais|"
    r"mu|cu|money|currency|units?|[a-z]{0,3}\$[a-z]{0,3}|[€£¥₹₩₺₽₪₱₫฿元円]"
)
_MAJOR = f"{'|'.join(_CODES.split())}|{_NAMES}"
# Short ones count only next to the unit of energy, since 'Price C' is not in cents.
_SHORT = r"c|p|gr|hal|kop|sen|fen|ban|st"
_HUNDREDTHS = (
    r"¢|cents?|cts?|snt|sentti\w*|senti|centimes?|centavos?|c[eé]ntimos?|centesimi|pence|penny|"
    r"gbx|[øöo]e?re|aurar|rp|rappen|grosz[ey]?|pais[ae]|hal[eé][rř]\w*|fill[eé]r|bani|kuru[sş]|"
    r"stotinki|kope[c]?ks?|kopiyk[ay]|satang|agorot|"
    rf"(?:{_MAJOR}|us|au|nz|za)-?(?:c|cts?|cents?|¢)|(?:c|ct|cents?)(?:{_MAJOR})"
)
TOKEN = re.compile(r"(?:[^\W\d_]|[$¢€£¥₹₩₺₽₪₱₫฿])+")
GLUED = re.compile(rf"(?<![a-z])(?:price)?({_HUNDREDTHS}|{_MAJOR}|)(per)?([km]wh)")


def worth(token: str, beside_energy: bool = True) -> float | None:
    """In the currency's main unit. None if the token is no money that we know."""
    text = token.casefold()
    if re.fullmatch(_MAJOR, text):
        return 1.0
    if re.fullmatch(_HUNDREDTHS, text) or (beside_energy and re.fullmatch(_SHORT, text)):
        return 0.01
    return 0.001 if beside_energy and re.fullmatch("mills?", text) else None
