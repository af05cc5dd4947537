"""Made-up prices in the layouts that vendors use, and the public files against their own text."""

import csv
import datetime
import gzip
import zipfile
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest

import quasiopt as q
from quasiopt._io import source

DAYS = [datetime.date(2024, 1, 12) + datetime.timedelta(k) for k in (0, 3, 4, 21)]
PRICES = {"AAA": [1000.0, 1250.5, 1100.25, 990.0], "BBB": [8.0, 8.5, 8.25, 9.0]}
EXPECTED = {name: np.divide(p[1:], p[:-1]) - 1 for name, p in PRICES.items()}


@pytest.fixture
def read(tmp_path):
    def read(content, name="AAA.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return q.read_returns(path, **options)

    return read


def table(header, row):
    lines = (row.format(d=d, a=a, b=b) for d, a, b in zip(DAYS, *PRICES.values(), strict=True))
    return "\n".join([header, *lines]) + "\n"


def check(returns, *assets):
    assert list(returns.columns) == list(assets or PRICES)
    assert list(returns.index.date) == DAYS[1:]
    for name in returns:
        assert returns[name].to_numpy() == pytest.approx(EXPECTED[name])


WIDE = table("Date,AAA,BBB", "{d},{a},{b}")
GERMAN = table("Datum;AAA;BBB", "{d:%d.%m.%Y};{a:,} €;{b} €".replace(".", "#", 2)).translate(
    str.maketrans(",.#", ".,.")
)


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        GERMAN,
        WIDE.replace(",", "\t"),
        WIDE.replace(",", "   "),
        "sep=;\n" + WIDE.replace(",", ";"),
        "My prices\nExported,2024-03-01\n\n" + WIDE.replace("\n", ",\n,,,\n") + "Source: made up\n",
        WIDE + "Average,1085,8.4\n",
        "\n".join([WIDE.splitlines()[0], *WIDE.splitlines()[:0:-1]]),
        WIDE + WIDE,
        table("Price,Close,Close,\nTicker,AAA,BBB,\nDate,,,", "{d},{a},{b},"),
        table(",AAA,BBB\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST", "{d},{a},{b}"),
        table("tic,datadate,prccd", "AAA,{d:%Y%m%d},{a}\nBBB,{d:%Y%m%d},{b}"),
        table("Date,Symbol,Last,Close", "{d},AAA,1,{a}\n{d},BBB,1,{b}"),
        table("Date,AAA,Date,BBB", "{d},{a},{d},{b}"),
        table("Date,AAA,BBB\nCurrency,USD,EUR\nWeight,0.6,0.4", "{d},{a},{b}"),
        table("Start Date,1/12/2024\nEnd Date,2/2/2024\nDate,AAA,BBB", "{d},{a},{b}"),
        table("Date,AAA.Close,AAA.Adjusted,Close_BBB,Adjusted_BBB", "{d},1,{a},1,{b}"),
        WIDE.replace("BBB\n", "BBB\n-,USD,USD\n"),
        table(",DATE,AAA,BBB", ",{d},{a},{b}"),
        table("AAA,BBB,when", "{a},{b},{d}"),
        table('"AAA","BBB"', '"{d}",{a},{b}'),
        table("Date,AAA,BBB", '{d},"${a:,}", USD {b}'),
        table("date,ticker,close,adj_close", "{d},AAA,1,{a}\n{d},BBB,1,{b}"),
        table("Price,Close,Close,Open,Open\nTicker,AAA,BBB,AAA,BBB\nDate,,,,", "{d},{a},{b},1,1"),
        table(
            "Ticker,AAA,,BBB,\nPrice,Close,Adj Close,Close,Adj Close\nDate,,,,", "{d},1,{a},1,{b}"
        ),
        "\n".join(map(",".join, zip(*(line.split(",") for line in WIDE.split()), strict=True))),
    ],
)
@pytest.mark.filterwarnings("error")
def test_layouts(read, text):
    check(read(text))


@pytest.mark.parametrize(
    ("text", "lost"),
    [
        (table(",Date,AAA,BBB", "{d:%j},{d},{a},{b}"), "'column 1'"),
        (table("Date,Year,AAA,BBB,Volume", "{d},2024,{a},{b},7"), "'Year', 'Volume'"),
        (table("Date,AAA,BBB,CCC", "{d},{a},{b},1.2 bn"), "'CCC'"),
        (table("Close,Close,Price,Note\nAAA,BBB,Ticker,x\n,,Date,", "{a},{b},{d},x"), "'Note'"),
        (table("firm,sector,Day,quote", "AAA,x,{d},{a}\nBBB,x,{d},{b}"), "'sector'"),
    ],
)
def test_a_column_that_is_left_out_is_warned_of(read, text, lost):
    with pytest.warns(UserWarning, match=f"left out {lost}"):
        check(read(text))


def test_numbers_as_identifiers_and_as_parts_of_dates(read):
    funds = read(table("Date,FundID,NAV", "{d},101,{a}\n{d},102,{b}"))
    check(funds.rename(columns={"101": "AAA", "102": "BBB"}))
    stamps = [
        f"{pd.Timestamp(d).value // 10**6},{a}" for d, a in zip(DAYS, PRICES["AAA"], strict=True)
    ]
    check(read("\n".join(["open_time,close", *stamps[::-1]])), "AAA")
    months = read("Year,Month,A\n2023,11,10\n2023,12,11\n2024,1,22\n")["A"]
    assert months.to_dict() == pytest.approx(
        {pd.Timestamp("2023-12"): 0.1, pd.Timestamp("2024-01"): 1}
    )


def test_names_and_settings_are_not_taken_for_tickers(read):
    check(read(table("Security,IBM\nCurrency,USD\nDate,PX_LAST", "{d},{a}")), "AAA")
    for names in (["Low Vol", "High Vol", "Market"], ["PIMCO Total Return", "US Low Vol", "Gold"]):
        assert list(read(table(",".join(["Date", *names]), "{d},{a},{b},{a}"))) == names


def test_assets_beside_a_heading_like_price_are_warned_of(read):
    text = table("Date,Gold,Price (BTC)", "{d},{b},{a}")
    with pytest.warns(UserWarning, match="left out 'Gold'.*'all'"):
        check(read(text), "AAA")
    assert read(text, column="all").shape == (3, 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("日期,收盘价,成交量", "gbk"),
        ("日期,收盤價,成交量", "big5"),
        ("日付,終値,出来高", "cp932"),
        ("날짜,종가,거래량", "cp949"),
        ("Дата,Цена,Объем", "cp1251"),
        ("Date,Clôture,Volume", "cp1252"),
    ],
)
def test_known_headings_settle_the_encoding(read, header, encoding):
    check(read(table(header, "{d},{a},{b}").encode(encoding)), "AAA")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Größe", "cp1252"), ("Société", "cp1252"), ("トヨタ自動車", "cp932")]
)
def test_any_other_guess_is_warned_of(read, name, encoding):
    content = WIDE.replace("BBB", name).encode(encoding)
    with pytest.warns(UserWarning, match=f"guessed as {encoding}.*encoding="):
        assert list(read(content)) == ["AAA", name]


def test_a_stray_byte_does_not_garble_the_rest(read):
    with pytest.warns(UserWarning, match="not UTF-8, so that line 1"):
        assert list(read(b"Saved \xff\n" + WIDE.replace("BBB", "Größe").encode())) == [
            "AAA",
            "Größe",
        ]


@pytest.mark.parametrize("order", ["ohlc", "chlo", "olhc"])
def test_bars_without_a_header_give_their_close(read, order):
    rng = np.random.default_rng(0)
    close = 100 * np.cumprod(1 + rng.normal(0, 0.02, 30))
    opening = np.append(100, close[:-1]) * (1 + rng.normal(0, 0.003, 30))
    ends = np.array([opening, close])
    bars = {"o": opening, "h": 1.01 * ends.max(0), "l": 0.99 * ends.min(0), "c": close}
    text = pd.DataFrame(bars, pd.date_range("2024-01-01", periods=30))[list(order)].to_csv(
        header=False
    )
    with pytest.warns(UserWarning, match=f"so 'AAA {order.index('c') + 1}' is read"):
        assert read(text)["AAA"].tolist() == pytest.approx(close[1:] / close[:-1] - 1)
    chosen = read(text, column=f"AAA {order.index('o') + 1}")
    assert chosen["AAA"].tolist() == pytest.approx(opening[1:] / opening[:-1] - 1)


@pytest.mark.parametrize(
    "witness",
    [
        {"pre_close": [20, 20, 10.5, 10.71]},
        {"Change %": ["0%", "5%", "2%", "-10%"]},
        {"pct_chg": [0, 5, 2, -10]},
        {"change": [0, 1, 0.21, -1.071]},
    ],
)
def test_a_split_is_undone_by_the_column_that_shows_it(read, witness):
    text = pd.DataFrame({"Date": DAYS, "Close": [20, 21, 10.71, 9.639], **witness}).to_csv(
        index=False
    )
    with pytest.warns(UserWarning, match="first on 2024-01-16, so it is adjusted"):
        assert read(text)["AAA"].tolist() == pytest.approx([0.05, 0.02, -0.1])
    assert read(text, column="Close")["AAA"].iloc[1] == pytest.approx(10.71 / 21 - 1)


def test_a_missing_row_is_not_taken_for_a_dividend(read):
    text = pd.DataFrame({"Date": DAYS, "Close": [10, 11, 12, 9], "Prev Close": [9, 10, 11.5, 12]})
    with pytest.warns(UserWarning, match="are rows missing"):
        assert read(text.to_csv(index=False))["AAA"].iloc[1] == pytest.approx(1 / 11)


@pytest.mark.filterwarnings("ignore:2 files call their asset")
@pytest.mark.parametrize("name", ["2781", "coin"])
def test_files_with_one_name_inside_lend_their_own(read, tmp_path, name):
    read(table("Date,name,close", f"{{d}},{name},{{a}}"))
    read(table("Date,name,close", f"{{d}},{name},{{b}}"), "BBB.csv")
    check(q.read_returns(tmp_path / "AAA.csv", tmp_path / "BBB.csv"))


def test_a_partial_last_period_is_noted(read):
    assert (
        "last month is partial: it ends on 2024-02-02"
        in read(WIDE, resample="month").attrs["notes"][1]
    )
    assert len(read(WIDE, resample="week").attrs["notes"]) == 1  # it ends on a Friday


@pytest.mark.parametrize(
    "written",
    [
        lambda long: long.to_csv(index=False),
        lambda long: "Prices\n\n" + long.to_csv(quoting=csv.QUOTE_ALL) + "Source: made up\n",
        lambda long: long.iloc[::-1, ::-1].to_csv(sep=";", decimal=",", date_format="%Y%m%d"),
        lambda long: long.to_csv(index=False).replace(",", " , "),
        lambda long: long[:4000].to_csv(index=False) + "\n" + long[4000:].to_csv(index=False),
    ],
)
def test_a_long_file_is_read_like_a_short_one(read, written):
    returns = pd.DataFrame(
        q.generate_returns(700, 10), pd.bdate_range("2010-01-01", periods=700, name="date")
    ).add_prefix("S")
    long = (1 + returns).cumprod().reset_index().melt("date", var_name="ticker", value_name="close")
    np.testing.assert_allclose(read(written(long))[returns.columns], returns[1:], atol=1e-12)


@pytest.mark.parametrize(
    ("line", "cause"),
    [("2024-01-02,S,x", "line 3001, column close: 'x'"), ("2024-01-02,S,1,2", "line 3001 has 4")],
)
def test_damage_deep_in_a_long_file_names_its_line(read, line, cause):
    lines = ["date,ticker,close", *(f"2024-01-0{2 + k % 2},S{k // 2},5" for k in range(6000))]
    with pytest.raises(ValueError, match=cause):
        read("\n".join([*lines[:3000], line, *lines[3000:]]))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y%m%d",
        "%m/%d/%Y",
        "%d/%m/%Y",
        "%d/%m/%y",
        "%Y/%m/%d",
        "%d-%b-%y",
        '"%b %d, %Y"',
        "%d %B %Y",
        "%Y年%m月%d日",
        "%Y-%m-%dT16:00:00-05:00",
        "%m/%d/%Y 4:00 PM",
    ],
)
def test_date_spellings(read, spelling):
    check(read(table("Date,AAA,BBB", f"{{d:{spelling}}},{{a}},{{b}}")))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("end", "pack"), [("\r\n", bytes), ("\r", partial(gzip.compress, mtime=0))]
)
def test_encodings_and_line_ends(read, encoding, end, pack):
    check(read(pack(GERMAN.replace("\n", end).encode(encoding))))


def test_a_workbook_with_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Prices")
    for row in [["Date", *PRICES], *zip(DAYS, *PRICES.values(), strict=True)]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    check(q.read_returns(tmp_path / "book.xlsx"))


def test_one_ticker_a_file_joined_on_dates(read, tmp_path):
    check(read(table("Date,Open,Close,Adj Close,Volume", "{d},1,2,{a},")), "AAA")
    read(table("Date,Price,Vol.,Change %", "{d},{b},1.2M,3%"), "BBB.csv")
    both = q.read_returns(tmp_path / "AAA.csv", tmp_path / "BBB.csv")
    check(both)
    assert "took the column 'Adj Close'" in both.attrs["notes"][0]


@pytest.mark.parametrize("names", [["7203", "0005"], ["NA", "LOW"], ["=SUM(A1)", "$x$"]])
def test_tickers_stay_text(read, names):
    assert list(read(WIDE.replace("AAA,BBB", ",".join(names))).columns) == names
    assert (
        list(
            read(
                table("date,ticker,close", f"{{d}},{names[0]},{{a}}\n{{d}},{names[1]},{{b}}")
            ).columns
        )
        == names
    )


def test_stacked_tables_in_percent(read):
    text = "Monthly\n,A ,B\n199901,  2.50,-99.99\n199902, -4.00,  1.00\n"
    text += "\nYearly\n,A ,B\n1999,-9,8\n2000,7,6\n"
    with pytest.warns(UserWarning, match="table 1 of 2"):
        assert read(text).to_numpy() == pytest.approx(
            np.array([[0.025, np.nan], [-0.04, 0.01]]), nan_ok=True
        )
    assert read(text, table=2)["A"].tolist() == [-0.09, 0.07]


@pytest.mark.parametrize(
    "text", ["A\n0.01\n-0.02\n", "A\n1%\n(2%)\n", "A (%)\n1\n−2\n", "0.01\n-0.02\n"]
)
def test_returns_as_fractions_or_percent(read, text):
    assert read(text).iloc[:, 0].tolist() == [0.01, -0.02]


@pytest.mark.parametrize(
    ("text", "option", "settled", "first"),
    [
        ("Date,A\n01/02/2024,10\n02/01/2024,12\n", "dayfirst", True, 10 / 12 - 1),
        ("Date,Price,Last\n2024-01-02,1,4\n2024-01-03,2,5\n", "column", "last", 0.25),
        ("Date,A\n2024-01-02,4\n2024-01-02,5\n2024-01-03,6\n", "repeated", "first", 0.5),
        ("Date,ID,A\n2024-01-02,x,4\n2024-01-02,x,5\n2024-01-03,x,6\n", "repeated", "last", 0.2),
        ("A\n0.02\n0.03\n", "kind", "prices", 0.5),
        ("A\n0.5\n-0.4\n", "percent", True, 0.005),
        ("Date;A\n2024-01-02;800\n2024-01-03;1.200\n", "decimal", ",", 0.5),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, option, settled, first):
    with pytest.raises(ValueError, match=f"{option}="):
        read(text)
    assert read(text, **{option: settled}).iloc[0, 0] == pytest.approx(first)


def test_quotes_in_an_unknown_language_are_not_four_assets(read):
    ends = 100 + np.random.default_rng(0).normal(size=(2, 20))
    frame = pd.DataFrame(
        {"avaus": ends[0], "ylin": ends.max(0) + 1, "alin": ends.min(0) - 1, "päätös": ends[1]}
    )
    with pytest.raises(ValueError, match="open, high, low and close: set column="):
        read(frame.to_csv(index=False))


def test_the_policies_for_a_missing_price(read):
    text = WIDE.replace("1250.5", "n/a").replace(",8.0", ",")
    with pytest.warns(UserWarning, match="carried forward, the first for 'AAA' on 2024-01-15"):
        carried = read(text)
    assert carried["AAA"].tolist()[:2] == pytest.approx([0, 0.10025])
    assert carried["BBB"].isna().tolist() == [True, False, False]
    assert read(text, missing="keep")["AAA"].isna().tolist() == [True, True, False]
    assert read(text, missing="drop")["BBB"].tolist() == pytest.approx([9 / 8.25 - 1])
    with pytest.raises(ValueError, match="missing for 'BBB' on 2024-01-12"):
        read(text, missing="raise")


def test_resampling_prices_and_returns(read):
    assert read(WIDE, resample="week")["AAA"].tolist() == pytest.approx(
        [0.10025, 990 / 1100.25 - 1]
    )
    returns = read(WIDE).to_csv()
    assert read(returns, percent=False, resample="month")["AAA"].tolist() == pytest.approx(
        [0.10025, 990 / 1100.25 - 1]
    )


def test_each_file_is_resampled_on_its_own_calendar(read, tmp_path):
    read("Date,A\n2024-01-15,0.01\n2024-01-16,-0.02\n", "a.csv")
    read("Date,B\n2024-01-16,0.03\n2024-01-17,-0.04\n", "b.csv")
    week = q.read_returns(tmp_path / "a.csv", tmp_path / "b.csv", resample="week", missing="drop")
    assert week.iloc[0].tolist() == pytest.approx([1.01 * 0.98 - 1, 1.03 * 0.96 - 1])


def test_a_column_of_times_is_no_ticker(read):
    text = "Date,Time,Close\n2024-01-15,09:30,100\n2024-01-15,09:35,110\n2024-01-16,09:30,99\n"
    assert read(text)["AAA"].tolist() == pytest.approx([0.1, -0.1])


def test_workbooks_with_merged_cells_and_percent_formats(tmp_path):
    path, frame = tmp_path / "book.xlsx", pd.DataFrame(PRICES, pd.Index(DAYS, name="Date"))
    for layout in (pd.concat({"Open": 0 * frame + 1, "Close": frame}, axis=1), frame.stack()):
        layout.to_excel(path)
        check(q.read_returns(path))
    book = openpyxl.Workbook()
    for value in ("A (%)", 0.032, -0.15):
        book.active.append([value])
        book.active.cell(book.active.max_row, 1).number_format = "0.0%"
    book.save(path)
    assert q.read_returns(path)["A (%)"].tolist() == pytest.approx([0.032, -0.15])


def test_a_jump_is_warned_of(read):
    with pytest.warns(UserWarning, match=r"'BBB' on 2024-02-02 jumps by \+900%"):
        read(WIDE.replace(",9.0", ",82.5"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (WIDE.replace("8.25", "8.2x5"), "line 4, column BBB: '8.2x5' is not a number"),
        (WIDE.replace("01-16", "13-16"), "line 4: '2024-13-16' is not a valid date"),
        (WIDE.replace("2024-01-16", "oops"), "line 4: 'oops' is not a date"),
        (WIDE.replace("01-16", "01-15"), "line 4: 2024-01-15 appears again"),
        (WIDE.replace("1250.5", "1,250.5"), "line 3 has 4 fields"),
        (WIDE.replace("BBB", "AAA"), "'AAA' appears twice"),
        (WIDE.replace("8.25", "inf"), "infinite"),
        ("Date,A\n27-Jan,100\n28-Jan,110\n29-Jan,99\n", "has no year"),
        (table("Date,AAA,Date,BBB", "{d},{a},{d:%Y-%m}-01,{b}"), "dates of its own"),
        (table("Date,Fund,Move", "{d},{a},{b}%"), "only some columns are in percent"),
        ("Date,AAA\n", "no table of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not text"),
        (b"PK\x03\x04 broken", "no readable xlsx"),
    ],
)
def test_a_damaged_file_names_the_place(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_the_size_limit_counts_decompressed_bytes(read, tmp_path):
    with (
        gzip.GzipFile(tmp_path / "big.gz", "wb", 1, mtime=0) as packed,
        zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("sheet", "w") as part,
    ):
        for _ in range(source.MOST_BYTES // 2**20 + 1):
            packed.write(b"1" * 2**20)
            part.write(b"1" * 2**20)
    for name in ("big.gz", "big.xlsx"):
        with pytest.raises(ValueError, match="decompressed file is larger than the limit"):
            q.read_returns(tmp_path / name)


# For each public file: the rows of data, the columns of values, and how to read its dates.
PUBLIC = {
    "downloads/german_semicolon_DAX.csv": (slice(-1, 0, -1), [4], "%Y-%m-%d"),
    "downloads/investing_SP500.csv": (slice(-1, 0, -1), [1], "%m/%d/%Y"),
    "downloads/wide_dayfirst_bom.csv": (slice(1, None), slice(1, None), "%d/%m/%Y"),
    "downloads/yahoo_AAPL.csv": (slice(1, None), [5], "%Y-%m-%d"),
    "downloads/yahoo_MSFT.csv": (slice(1, None), [5], "%Y-%m-%d"),
    "downloads/yfinance_multi_by_ticker.csv": (slice(3, None), slice(5, None, 6), "%Y-%m-%d"),
    "downloads/yfinance_single_AAPL.csv": (slice(3, None), [1], "%Y-%m-%d"),
    **{
        f"stocks/orlib_indtrack{k}_prices.csv{'.gz' * (k == 7)}": (
            slice(1, None),
            slice(None),
            None,
        )
        for k in (1, 2, 4, 5, 6, 7)
    },
}


def cells_of(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig") as file:
        return [
            row for row in csv.reader(file, delimiter=";" if "german" in path.name else ",") if row
        ]


@pytest.mark.filterwarnings("ignore:.*jumps by")
@pytest.mark.parametrize("name", PUBLIC)
def test_public_prices_against_their_text(data, name):
    (rows, columns, spelling), returns = PUBLIC[name], q.read_returns(data / name)
    cells = np.array(cells_of(data / name)[rows])
    marks = str.maketrans({".": "", ",": "."} if "german" in name else {",": ""})
    prices = np.array([[float(cell.translate(marks)) for cell in row] for row in cells[:, columns]])
    np.testing.assert_allclose(returns, prices[1:] / prices[:-1] - 1)
    if spelling:
        assert list(returns.index) == [
            datetime.datetime.strptime(d[:10], spelling) for d in cells[1:, 0]
        ]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_other_public_files_against_their_text(data):
    path = data / "stocks/bruni_DowJones_returns.csv"
    np.testing.assert_array_equal(q.read_returns(path), np.array(cells_of(path)[1:], float))
    path = data / "downloads/french_49_Industry_Portfolios.CSV"
    percent = np.array([row[1:] for row in cells_of(path) if len(row[0]) == 6][:24], float)
    np.testing.assert_allclose(q.read_returns(path), np.where(percent < -99, np.nan, percent / 100))
    path = data / "downloads/long_tidy_prices.csv"
    returns, rows = q.read_returns(path), cells_of(path)[1:]
    assert set(returns) == {row[1] for row in rows}
    for ticker in returns:
        prices = np.array([float(row[6]) for row in sorted(rows) if row[1] == ticker])
        np.testing.assert_allclose(returns[ticker], prices[1:] / prices[:-1] - 1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_public_files_that_need_their_other_columns(data):
    coins = [data / f"downloads/coinmarketcap_{coin}.csv" for coin in ("BTC", "ETH")]
    assert list(q.read_returns(*coins)) == [path.stem for path in coins]
    quotes = pd.read_csv(path := data / "downloads/tushare_000001.csv")
    np.testing.assert_allclose(
        q.read_returns(path).iloc[:, 0], quotes["pct_chg"][1:] / 100, atol=1e-4
    )
    closes = pd.read_csv(path := data / "downloads/metatrader_ADAUSDT.csv", sep="\t", header=None)[
        4
    ]
    np.testing.assert_allclose(q.read_returns(path).iloc[:, 0], closes.pct_change()[1:])


@pytest.mark.parametrize("extra", ["{stamp}", "{volume},{turnover}"])
def test_a_few_candles_without_a_header_are_not_several_assets(read, extra):
    lines = []
    for month, (first, last, volume) in enumerate(
        [(410, 425, 50), (425, 610, 70), (610, 700, 40)], 1
    ):
        rest = extra.format(
            stamp=1704067199999 + month * 2 * 10**9, volume=volume, turnover=volume * last
        )
        lines.append(f"2024-0{month}-01,{first},{last + 9},{first - 9},{last},{rest}")
    with pytest.warns(UserWarning, match="open, high, low and close"):
        returns = read("\n".join(lines))
    assert np.ravel(returns) == pytest.approx([610 / 425 - 1, 700 / 610 - 1])
