from support.manual import code_blocks
from support.plugins import first_strikes, write


def test_the_examples_of_both_styles_are_the_interim_sla():
    examples = [text for language, text in code_blocks("writing-slas.md") if language == "python"]
    files = [write(f"example{number}.py", text) for number, text in enumerate(examples)]
    assert first_strikes(files) == first_strikes("interim") * 2
