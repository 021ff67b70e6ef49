"""The largest and smallest values that a request may hold."""

MAX_ASSETS = 501  # a company and 500 peers
MAX_DATES = 10_000  # in one schedule
MAX_PILLARS = 1000  # of one curve
MAX_DIVIDENDS = 500
MAX_YEARS = 100.0
MAX_SECONDS = 3600.0
MAX_LABEL_LENGTH = 1000
MAX_NAME_LENGTH = 200  # of a book or a symbol
MAX_BOOKS = 1000  # of one key
MAX_POSITIONS = 10_000
MAX_MARKET_QUOTES = 100_000  # in one request
MAX_JSON_DEPTH = 32
MAX_BODY_BYTES = 10 * 2**20
MAX_BATCH_BYTES = 256 * 2**20
MAX_BATCH_ROWS = 1_000_000
MAX_TABLE_COLUMNS = 4096
MAX_TABLE_CELLS = 50_000_000
MAX_UNPACKED_BYTES = 2**30  # of an xlsx

SMALLEST_PRICE = 1e-15
LARGEST_AMOUNT = 1e15
MAX_VOLATILITY = 10.0
MAX_RATE = 2.0
MAX_GROWTH = 50.0  # |rate| x maturity: forwards and their squares stay far from overflow
