"""The table of guards is the one source of the manifest, the TypeScript lists and the key tables."""

from guardq import Guard, Policy
from scripts.generate import generated


def test_generated_files_are_current():
    stale = [path.name for path, text in generated().items() if path.read_text() != text]
    assert stale == [], "Run `make generate`."


def test_every_policy_field_is_some_guards_key():
    sent = {key.name for guard in Guard for key in guard.row.keys if key.scope != "plugin"}
    assert sent == Policy.model_fields.keys()
