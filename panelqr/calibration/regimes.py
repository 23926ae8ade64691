def regime_cautions(*args):
    return []
