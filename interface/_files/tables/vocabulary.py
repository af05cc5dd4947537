"""What the usual column headings mean, in several languages."""

import re
import unicodedata

_HEADINGS = {
    "date": "date dates datetime timestamp time day week month year period tradedate caldt yyyymm "
    "observationdate unix quarter jahr monat quartal "
    "datum data fecha дата 日期 日付 날짜",
    "ticker": "ticker symbol asset stock security instrument permno isin code id name "
    "variable 代码",
    "adjusted": "adjclose adjustedclose closeadj adjusted adjprice adjustedprice adjclosingprice",
    "close": "close closelast last lastprice closeprice closingprice price prices pxlast nav prc "
    "schluss schlusskurs zuletzt kurs dernier cloture ultimo cierre chiusura fechamento slot "
    "zamkniecie цена 收盘 收盘价 終値 종가",
    "return": "return returns ret rendite simplereturn totalreturn logreturn logreturns",
    "aside": "volume vol pxvolume shrout sharesoutstanding change chg",
    "other": "open high low pxopen pxhigh pxlow dividends dividend stocksplits capitalgains "
    "adjopen adjhigh adjlow adjvolume divcash splitfactor dividendamount splitcoefficient openint "
    "vwap turnover marketcap currency erster eroffnung eroffn hoch tief volumen stuecke ouverture "
    "ouv plushaut plusbas apertura maximo minimo massimo abertura maxima minima var otwarcie "
    "najwyzszy najnizszy wolumen 开盘 最高 最低 成交量 始値 高値 安値 出来高",
}


def _plain(heading: str) -> str:
    bare = re.sub(r"\(.*\)|\[.*\]", "", heading).casefold()
    return "".join(c for c in unicodedata.normalize("NFKD", bare) if c.isalnum())


_ADJUSTED = re.compile("adj(usted)?(close|closing|last)(price)?")
_MEANINGS = {_plain(word): kind for kind, words in _HEADINGS.items() for word in words.split()}


def meaning(heading: str) -> str | None:
    """One of "date", "ticker", "adjusted", "close", "return", "aside" and "other", or None."""
    plain = _plain(heading).lstrip("0123456789")
    return "adjusted" if _ADJUSTED.fullmatch(plain) else _MEANINGS.get(plain)


def could_be_ticker(heading: str) -> bool:
    return heading.isupper() and heading.isalpha() and len(heading) <= 5 and heading != "DATE"


def split_heading(heading: str) -> tuple[str, str] | None:
    """(field, ticker) of a flattened heading such as Close_AAPL or AAPL.Adjusted."""
    if meaning(heading):
        return None
    cuts = [(heading[: m.start()], heading[m.end() :]) for m in re.finditer(r"[_. ]", heading)]
    pairs = [
        pair
        for cut in cuts
        for pair in (cut, cut[::-1])
        if meaning(pair[0]) not in (None, "date", "ticker")
    ]
    return max(pairs, key=lambda pair: len(pair[0]), default=None)
