"""The layout of an instruction, which the linker writes and the machine reads.

An instruction fills ROWS × COLUMNS numbers from OUT on. Each operand A, B, C is four fields: its
address, its step between rows, its step between columns (0 or 1), and whether it needs a gradient.
"""

CODE, OUT, ROWS, COLUMNS, EXTRA, TABLE = range(6)
A, B, C = 6, 10, 14
ROW_STEP, COLUMN_STEP, ACTIVE = 1, 2, 3
FIELDS = 18

(
    # Functions of one operand.
    RECIPROCAL,
    SQUARE,
    SQRT,
    ABS,
    EXP,
    EXPM1,
    LOG,
    LOG1P,
    LOG1MEXP,
    SOFTPLUS,
    SIGMOID,
    TANH,
    GAMMALN,
    COS,
    ARCSIN,
    ERFC,
    # Element by element; only B may be one number a row.
    ADD,
    SUBTRACT,
    MULTIPLY,
    # Element by element. For GREATER, EXTRA may name an operand whose being NaN makes it true.
    GREATER,
    GREATER_EQUAL,
    POWER,
    SWITCH,
    # Whole arrays. EXTRA is the length of the summed axis, or for GATHER where its indices start.
    SUM,
    DOT,
    SOLVE_LOWER,
    GATHER,
    RECURSION,
    # Not the machine's: the program pauses, and the call at position EXTRA runs a kernel of its own.
    CALL,
    # Two outputs, then eight lanes for each row. EXTRA says whether alpha matters.
    SKEWT,
    SKEWT_INVERSE,
) = range(31)

#: The passes that a run makes, as bits.
FORWARD, REVERSE = 1, 2
