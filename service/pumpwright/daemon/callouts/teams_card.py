"""The Adaptive Card that a Microsoft Teams workflow posts.

A workflow accepts any JSON, and only then fails if there is no card, or if the card is over 28 KB.
"""

_MAX_CHARACTERS = 1000  # of each text; JSON takes at most 12 bytes for a character


def teams_keys(title: str, message: str, footer: str) -> dict[str, object]:
    """What to add to the webhook's JSON."""
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [_text(title, weight="Bolder"), _text(message), _text(footer, isSubtle=True)],
    }
    attachment = {
        "contentType": "application/vnd.microsoft.card.adaptive",
        "contentUrl": None,
        "content": card,
    }
    return {"type": "message", "attachments": [attachment]}


def _text(text: str, **style: object) -> dict[str, object]:
    """Unlike a TextBlock, a TextRun does not read an id such as `T_1_A` as Markdown."""
    shown = text if len(text) <= _MAX_CHARACTERS else f"{text[:_MAX_CHARACTERS]}..."
    return {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": shown, **style}]}
