"""Keep the name of a control token, typed in a text, from becoming that token."""

from tokenizers import Regex, Tokenizer, models, pre_tokenizers


def read_special_tokens_as_text(tokenizer: Tokenizer) -> None:
    tokenizer.encode_special_tokens = True
    # That stops the tokenizer from looking for the names. But a Unigram model also has them among its own
    # pieces, at the best score, and finds them itself unless a name is split in two.
    names = [token.content for token in tokenizer.get_added_tokens_decoder().values() if token.special]
    starts = [f"{literal(name[0])}(?={literal(name[1:])})" for name in names if len(name) > 1]
    if starts and isinstance(tokenizer.model, models.Unigram):
        split = pre_tokenizers.Split(Regex("|".join(starts)), "merged_with_previous")
        before = tokenizer.pre_tokenizer
        tokenizer.pre_tokenizer = split if before is None else pre_tokenizers.Sequence([before, split])


def literal(text: str) -> str:
    """A pattern for exactly `text`, in the tokenizers library's dialect."""
    return "".join(f"\\x{{{ord(character):x}}}" for character in text)
