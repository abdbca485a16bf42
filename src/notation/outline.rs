//! What an equation says without any shapes, at compile time, for the `einsum!` macro. A property test holds it to the
//! parser in `equation`.

/// The labels of one term.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TermOutline {
    /// Its letters.
    pub labels: usize,
    /// Whether it may have more axes than those.
    pub is_open: bool,
}

/// Why an equation is wrong, as text that is made at compile time.
#[derive(Clone, Copy, Debug)]
pub struct Mistake {
    bytes: [u8; Mistake::LONGEST],
    len: usize,
}

impl Mistake {
    const LONGEST: usize = 240;

    const fn new(text: &str) -> Mistake {
        Mistake { bytes: [0; Mistake::LONGEST], len: 0 }.text(text)
    }

    const fn bytes(mut self, bytes: &[u8]) -> Mistake {
        self.bytes.split_at_mut(self.len).1.split_at_mut(bytes.len()).0.copy_from_slice(bytes);
        Mistake { len: self.len + bytes.len(), ..self }
    }

    const fn text(self, text: &str) -> Mistake {
        self.bytes(text.as_bytes())
    }

    const fn number(self, number: usize) -> Mistake {
        if number < 10 { self } else { self.number(number / 10) }.bytes(&[b'0' + (number % 10) as u8])
    }

    const fn syntax(position: usize, reason: &str) -> Mistake {
        Mistake::new("syntax error at position ").number(position).text(" of the equation: ").text(reason)
    }

    const fn label(label: &[u8], reason: &str) -> Mistake {
        Mistake::new("label '").bytes(label).text("' ").text(reason)
    }

    /// The same words as at run time.
    pub const fn message(&self) -> &str {
        match str::from_utf8(self.bytes.split_at(self.len).0) {
            Ok(message) => message,
            Err(_) => "the equation is wrong",
        }
    }
}

/// The bytes in the name, if the text starts with one in angle brackets. A name has no such brackets itself, and does not
/// end in `-`. So any other `<` is a label, and a `>` after a `-` is still an arrow.
pub(super) const fn bracketed(text: &[u8]) -> Option<usize> {
    let [b'<', rest @ ..] = text else { return None };
    let mut len = 0;
    while len < rest.len() && !matches!(rest[len], b'<' | b'>') {
        len += 1;
    }
    if len > 0 && len < rest.len() && rest[len] == b'>' && rest[len - 1] != b'-' { Some(len) } else { None }
}

/// The characters of some text. A name in angle brackets counts as its first bracket.
#[derive(Clone, Copy)]
struct Cursor<'a> {
    rest: &'a [u8],
    position: usize,
    /// The last character or name.
    last: &'a [u8],
}

impl<'a> Cursor<'a> {
    const fn next(&mut self) -> Option<char> {
        if let Some(len) = bracketed(self.rest) {
            (self.last, self.rest) = (self.rest.split_at(1).1.split_at(len).0, self.rest.split_at(len + 2).1);
            let mut at = 0;
            while at < len {
                // Each character has one byte that does not continue it.
                (self.position, at) = (self.position + (self.last[at].leading_ones() != 1) as usize, at + 1);
            }
            self.position += 2;
            return Some('<');
        }
        let [first, ..] = *self.rest else { return None };
        let len = if first.is_ascii() { 1 } else { first.leading_ones() as usize };
        let (mut code, mut at) = (if len == 1 { first } else { first & (0x7f >> len) } as u32, 1);
        while at < len {
            (code, at) = (code << 6 | (self.rest[at] & 0x3f) as u32, at + 1);
        }
        ((self.last, self.rest), self.position) = (self.rest.split_at(len), self.position + 1);
        char::from_u32(code)
    }

    const fn next_is(&mut self, wanted: char) -> bool {
        matches!(self.next(), Some(found) if found == wanted)
    }

    /// The next label, of an equation whose syntax is right.
    const fn next_label(&mut self) -> Option<&'a [u8]> {
        loop {
            match self.next() {
                Some(character) if character.is_whitespace() || matches!(character, ',' | '.' | '-' | '>') => {}
                Some(_) => return Some(self.last),
                None => return None,
            }
        }
    }

    const fn count(mut self, label: &[u8]) -> usize {
        let mut count = 0;
        while let Some(other) = self.next_label() {
            let mut same = 0;
            while same < label.len() && same < other.len() && label[same] == other[same] {
                same += 1;
            }
            count += (same == label.len() && same == other.len()) as usize;
        }
        count
    }
}

/// An equation whose syntax is right.
#[derive(Clone, Copy)]
pub struct Outline {
    inputs: Cursor<'static>,
    output: Option<Cursor<'static>>,
}

impl Outline {
    /// For this many operands. White space is never a label here.
    #[allow(clippy::result_large_err, reason = "nothing can be boxed at compile time")]
    pub const fn read(equation: &'static str, operands: usize) -> Result<Outline, Mistake> {
        let start = Cursor { rest: equation.as_bytes(), position: 0, last: &[] };
        let (mut outline, mut cursor, mut terms, mut has_ellipsis) =
            (Outline { inputs: start, output: None }, start, 1, false);
        while let Some(character) = cursor.next() {
            let (position, after_arrow) = (cursor.position - 1, outline.output.is_some());
            let reason = match character {
                ',' if after_arrow => "the output cannot have a ','",
                '-' if !cursor.next_is('>') => "'-' must be followed by '>'",
                '-' if after_arrow => "there is a second '->'",
                '>' => "'>' must follow '-'",
                '.' if !(cursor.next_is('.') && cursor.next_is('.')) => "'.' must be part of an ellipsis '...'",
                '.' if has_ellipsis => "a term cannot have a second ellipsis '...'",
                _ => "",
            };
            if !reason.is_empty() {
                return Err(Mistake::syntax(position, reason));
            }
            has_ellipsis = character == '.' || (has_ellipsis && !matches!(character, ',' | '-'));
            terms += (character == ',') as usize;
            if character == '-' {
                outline.inputs.rest = start.rest.split_at(start.rest.len() - cursor.rest.len()).0;
                outline.output = Some(cursor);
            }
        }
        if terms != operands {
            return Err(Mistake::new("expected ").number(terms).text(" operand(s) but got ").number(operands));
        }
        let Some(output) = outline.output else { return Ok(outline) };
        let mut rest = output;
        while let Some(label) = rest.next_label() {
            if outline.inputs.count(label) == 0 {
                return Err(Mistake::label(label, "is in the output but on no operand"));
            } else if output.count(label) - rest.count(label) > 1 {
                return Err(Mistake::label(label, "is in the output twice"));
            }
        }
        Ok(outline)
    }

    const fn term_of(mut cursor: Cursor, mut skipped: usize) -> TermOutline {
        let mut term = TermOutline { labels: 0, is_open: false };
        while let Some(character) = cursor.next() {
            match character {
                ',' | '-' if skipped == 0 => break,
                ',' => skipped -= 1,
                _ if skipped > 0 || character.is_whitespace() => {}
                '.' => term.is_open = true,
                _ => term.labels += 1,
            }
        }
        term
    }

    /// That of the operand at a position.
    pub const fn term(&self, position: usize) -> TermOutline {
        Outline::term_of(self.inputs, position)
    }

    /// That of the result.
    pub const fn result(&self) -> TermOutline {
        if let Some(output) = self.output {
            return Outline::term_of(output, 0);
        }
        let (mut term, mut rest) = (TermOutline { labels: 0, is_open: false }, self.inputs);
        while let Some(label) = rest.next_label() {
            term.labels += (self.inputs.count(label) == 1) as usize;
        }
        let mut rest = self.inputs;
        while let Some(character) = rest.next() {
            term.is_open |= character == '.';
        }
        term
    }
}

#[test]
fn it_says_what_the_parser_says() {
    use rand::seq::IndexedRandom;
    use rand::{RngExt, SeedableRng};

    const PIECES: [&str; 19] = [
        "<a>", "<é, b>", "a", "b", "a", "é", "字", "𝛼", " ", "\u{2003}", ",", ",", "->", "...", "...", ".", "-", ">",
        "<",
    ];
    let (mut rng, mut right) = (rand::rngs::Xoshiro256PlusPlus::seed_from_u64(0), 0);
    for round in 0..30_000 {
        let pieces = &PIECES[..if round % 3 == 0 { 19 } else { 15 }];
        let equation: &str =
            (0..rng.random_range(0..9)).map(|_| *pieces.choose(&mut rng).unwrap()).collect::<String>().leak();
        let plain = equation.replace("<a>", "a").replace("<é, b>", "c");
        if plain.contains('<') && plain.replace("->", "").contains('>') {
            continue;
        }
        let operands = plain.matches(',').count() + 1 + usize::from(round % 20 == 0);
        // Each ellipsis stands for one axis.
        let rank = |term: &str| term.replace("...", "x").chars().filter(|character| !character.is_whitespace()).count();
        let terms = plain.split("->").next().unwrap().split(',').chain(std::iter::repeat(""));
        let shapes: Vec<Vec<usize>> = terms.take(operands).map(|term| vec![2; rank(term)]).collect();
        match (Outline::read(equation, operands), crate::Network::parse(equation, &shapes)) {
            (Ok(outline), Ok(network)) => {
                let axes = |term: TermOutline| term.labels + usize::from(term.is_open);
                assert!((0..operands).all(|at| axes(outline.term(at)) == shapes[at].len()), "{equation}");
                let letters =
                    network.output().iter().filter(|&&label| !network.names()[label].starts_with('.')).count();
                assert!(
                    outline.result().labels == letters
                        && (outline.result().is_open || letters == network.output().len()),
                    "{equation}"
                );
                right += 1;
            }
            (Err(mistake), Err(error)) => assert_eq!(mistake.message(), error.to_string(), "{equation}"),
            (outline, network) => panic!("{equation}: {:?} beside {network:?}", outline.err()),
        }
    }
    assert!(right > 10_000);
}
