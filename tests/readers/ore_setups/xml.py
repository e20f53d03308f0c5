"""The few shapes that ORE's XML takes."""


def element(tag, *parts, **attributes):
    head = tag + "".join(f' {name}="{value}"' for name, value in attributes.items())
    return f"<{head}>{''.join(map(str, parts))}</{tag}>\n"


def fields(**values):
    texts = {tag: str(value).lower() if isinstance(value, bool) else value for tag, value in values.items()}
    return "".join(element(tag, text) for tag, text in texts.items() if text is not None)


def record(tag, *parts, **values):
    return element(tag, fields(**values), *parts)


def listed(plural, values, tag=None):
    return element(plural, *(element(tag or plural[:-1], value) for value in values))


def parameters(**values):
    return "".join(element("Parameter", value, name=name) for name, value in values.items())
