"""What the usual column headings mean, in several languages."""

import re
import unicodedata

_HEADINGS = {
    "date": "date dates datetime timestamp time day week month year period tradedate caldt yyyymm "
    "observationdate datum data fecha дата 日期 日付 날짜",
    "ticker": "ticker symbol asset stock security instrument permno isin code id name "
    "variable 代码",
    "adjusted": "adjclose adjustedclose closeadj adjusted adjprice adjustedprice adjclosingprice",
    "close": "close closelast last lastprice closeprice closingprice price prices pxlast nav prc "
    "schluss schlusskurs zuletzt kurs dernier cloture ultimo cierre chiusura fechamento slot "
    "zamkniecie цена 收盘 收盘价 終値 종가",
    "return": "return returns ret rendite simplereturn totalreturn logreturn logreturns",
    "other": "open high low volume vol change chg dividends dividend stocksplits capitalgains "
    "adjopen adjhigh adjlow adjvolume divcash splitfactor dividendamount splitcoefficient openint "
    "vwap turnover marketcap currency erster eroffnung eroffn hoch tief volumen stuecke ouverture "
    "ouv plushaut plusbas apertura maximo minimo massimo abertura maxima minima var otwarcie "
    "najwyzszy najnizszy wolumen 开盘 最高 最低 成交量 始値 高値 安値 出来高",
}


def _plain(heading: str) -> str:
    bare = re.sub(r"\(.*\)|\[.*\]", "", heading).casefold()
    return "".join(c for c in unicodedata.normalize("NFKD", bare) if c.isalnum())


_MEANINGS = {_plain(word): kind for kind, words in _HEADINGS.items() for word in words.split()}


def meaning(heading: str) -> str | None:
    """One of "date", "ticker", "adjusted", "close", "return" and "other", or None."""
    return _MEANINGS.get(_plain(heading).lstrip("0123456789"))
