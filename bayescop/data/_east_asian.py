"""Tell Chinese, Korean and Japanese double-byte encodings apart, whose bytes are mostly valid in each other.

A table has too few words for the statistics of prose. But its words are those of headings, and a wrong
decoding turns them into characters picked at random.
"""

import re
from typing import NamedTuple


class _Script(NamedTuple):
    """`everyday` is the range of codes of the standard's first level; `usual` has the characters of headings."""

    everyday: tuple[int, int]
    usual: str


_BOTH_CHINESE = (
    "日期年月份收高低最成交量金均值指股票券代名利率收益息外美元人民港台上下海深中央行期合算跌幅手市流通本"
    "公司基累加平年度序品商原油黄白失保案件事故理付出入地域站雨降水位温度速波浪信用款余等分比百前今昨新"
    "大小生季工家花格位放存回售支零持有的"
)
_SCRIPTS = {
    "gb18030": _Script(
        (0xB0A1, 0xD7F9),
        _BOTH_CHINESE + "时间开盘价额数证码称汇币沪银货结涨换总净单计权号种损险赔费区风贷违约评级类别现买卖"
        "国债万亿资产业务气湿压测编发报价综创板恒振复",
    ),
    "cp950": _Script(
        (0xA440, 0xC67E),
        _BOTH_CHINESE + "時間開盤價額數證碼稱匯幣滬銀貨結漲換總淨單計權號種損險賠費區風貸違約評級類別現買賣"
        "國債萬億資產業務氣濕壓測編發報綜創板恆振復臺筆差黃溫餘積電",
    ),
    "cp949": _Script(
        (0xB0A1, 0xC8FE),
        "날짜일자시종가고저거래량대금등락률율비전주식지수코스피닥환원달러국채리익년월명목번호손해액보험사"
        "청구급강우위기온평균합계총현재변동상장매도준값단역점이산업삼성",
    ),
    "euc_jp": _Script(
        (0xB0A1, 0xCFD3),
        "日付年月基準始値高安終出来株価指数経平均為替金利回国債円前比売買代銘柄損害額保険支払事故件降水量"
        "気温地点名合計調整後時刻取引" + "".join(map(chr, range(0x30A1, 0x30FD))),
    ),
}
_SIGN = "[\0-\xff\u2010-\u2103\u3000-\u301f\uff01-\uff5e\uffe5]"
_WORD = re.compile("[\u3041-\u30ff\u3400-\ud7a3]{2}")


class Guess(NamedTuple):
    encoding: str
    sure: bool


def _is_everyday(code: bytes, script: _Script) -> bool:
    low, high = script.everyday
    return low <= int.from_bytes(code) <= high and code[-1] >= low % 256


def east_asian(sample: bytes) -> Guess | None:
    """The encoding in which the sample has words, and nearly only everyday characters."""
    usual: dict[str, float] = {}
    for encoding, script in _SCRIPTS.items():
        try:
            text = sample.decode(encoding)
        except UnicodeDecodeError:
            continue
        letters = set(re.sub(_SIGN, "", text))
        everyday = [c for c in letters if c in script.usual or _is_everyday(c.encode(encoding), script)]
        if _WORD.search(text) and len(everyday) >= 0.8 * len(letters):
            usual[encoding] = sum(c in script.usual for c in letters) / len(letters)
    if not usual:
        return None
    best, *others = sorted(usual, key=usual.__getitem__, reverse=True)
    runner_up = max((usual[other] for other in others), default=0.0)
    return Guess(best, usual[best] >= 0.3 and usual[best] > 2 * runner_up)
