"""Finding what a new OpenAPI document breaks for a client written against an old one."""

UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength", "maxProperties")
LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minItems", "minLength")


def breaks(old, new):
    for path, operations in old["paths"].items():
        for method, before in operations.items():
            where, after = f"{method} {path}", new["paths"].get(path, {}).get(method)
            if after is None:
                yield f"{where} is gone"
                continue
            compare = Comparison(old, new)
            yield from compare.schemas(_inputs(before), _inputs(after), where, is_request=True)
            yield from compare.schemas(_outputs(before), _outputs(after), where, is_request=False)


def _inputs(operation):
    """Treat an operation's parameters and body as one object."""
    parts = {f"{each['in']} {each['name']}": each for each in operation.get("parameters", [])}
    body = operation.get("requestBody", {})
    parts |= {
        kind: content | {"required": body.get("required")}
        for kind, content in body.get("content", {}).items()
    }
    return {
        "properties": {name: part["schema"] for name, part in parts.items()},
        "required": [name for name, part in parts.items() if part.get("required")],
    }


def _outputs(operation):
    return {
        "properties": {
            f"{status} {kind}": content.get("schema", {})
            for status, response in operation["responses"].items()
            for kind, content in response.get("content", {}).items()
        }
    }


class Comparison:
    def __init__(self, old, new):
        self.old, self.new = old, new

    def schemas(self, before, after, where, *, is_request):
        """Every old request must still be valid, and every new answer must be one that the old schema allowed."""
        if is_request and before.get("default") != after.get("default"):
            yield f"{where} has another default"
        olds, news = _forms(before, self.old), _forms(after, self.new)
        if len(olds) > 1 and None not in map(_tag, olds):
            # An answer has a new kind of strategy only for an asset that a newer client has given it.
            news = [new for new in news if _tag(new) in map(_tag, olds)] or news
        for form in olds if is_request else news:
            pairs = [(form, new) for new in news] if is_request else [(old, form) for old in olds]
            yield from min(
                (list(self._forms(*pair, where, is_request=is_request)) for pair in pairs), key=len
            )

    def _forms(self, before, after, where, *, is_request):
        if any(before.get(key) != after.get(key) for key in ("type", "format", "const")):
            yield f"{where} has another type"
        if is_request and _is_narrower(before, after):
            yield f"{where} takes less"
        required = [set(each.get("required", [])) for each in (before, after)]
        for name in required[1] - required[0] if is_request else required[0] - required[1]:
            yield f"{where}.{name} is {'now' if is_request else 'no longer'} required"
        parts_after = _parts(after)
        for name, part in _parts(before).items():
            if name in parts_after:
                yield from self.schemas(part, parts_after[name], f"{where}.{name}", is_request=is_request)
            else:
                yield f"{where}.{name} is gone"


def _forms(schema, document):
    if "$ref" in schema:
        return _forms(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document)
    choices = schema.get("anyOf") or schema.get("oneOf")
    return [form for choice in choices for form in _forms(choice, document)] if choices else [schema]


def _tag(form):
    return form.get("properties", {}).get("name", {}).get("const")


def _parts(schema):
    inner = {
        key: schema[key] for key in ("items", "additionalProperties") if isinstance(schema.get(key), dict)
    }
    return schema.get("properties", {}) | schema.get("patternProperties", {}) | inner


def _is_narrower(before, after):
    return (
        any(after.get(key, float("inf")) < before.get(key, float("inf")) for key in UPPER_BOUNDS)
        or any(after.get(key, -float("inf")) > before.get(key, -float("inf")) for key in LOWER_BOUNDS)
        or after.get("pattern") not in {None, before.get("pattern")}
        or ("enum" in after and not set(before.get("enum", [None])) <= set(after["enum"]))
    )
