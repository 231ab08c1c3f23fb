//! Where a TOML text can be cut, so that a few items of one top-level list make a document.

use std::borrow::Cow;
use std::ops::Range;

use toml_parser::Source;
use toml_parser::lexer::{Token, TokenKind};

/// What the parser may want to see beyond brackets that cannot be right, in order to word its error.
const TOKENS_AFTER_FAULT: usize = 256;

/// Stretches of the text, in ascending order.
pub(super) type Stretches = Vec<Range<usize>>;

#[derive(Default)]
pub(super) struct Outline {
    /// All that is no item of the list.
    pub(super) rest: Stretches,
    /// Whole items. One may lie in several stretches, as `[[list.inner]]` may follow any other table.
    pub(super) batches: Vec<Stretches>,
    /// One too many after a comma that ends a list.
    pub(super) items: usize,
    /// The `list = [` of a list that is written as a value.
    pub(super) opening: Option<Range<usize>>,
}

impl Outline {
    /// A batch ends with the first item that takes it to `batch_bytes`. Text that is no TOML is cut somehow,
    /// and some part is then no TOML either.
    pub(super) fn new(text: &str, list: &str, batch_bytes: usize) -> Self {
        let source = Source::new(text);
        let mut cutter = Cutter { source, list, batch_bytes, outline: Self::default(), cut: Cut::default() };
        let mut tokens =
            source.lex().filter(|token| !matches!(token.kind(), TokenKind::Whitespace | TokenKind::Comment));
        let mut brackets = Brackets::default();
        // Of a top-level line: enough to know a header or the opening.
        let mut line = Vec::new();
        let mut end = text.len();
        while let Some(token) = tokens.next() {
            if !brackets.follow(token.kind()) {
                // No later error can be the first, and an open bracket would make one item of all the rest.
                end = tokens.nth(TOKENS_AFTER_FAULT).map_or(end, |token| token.span().end());
                break;
            }
            if token.kind() == TokenKind::Newline && brackets.open.is_empty() {
                line.clear();
            } else if line.len() < 4 {
                line.push(token);
                cutter.begin_line(&line);
            }
            cutter.follow_value(token, brackets.open.len());
        }
        cutter.cut_at(end, false);
        cutter.outline
    }
}

#[derive(Default)]
struct Brackets {
    open: Vec<TokenKind>,
    follows_equals: bool,
}

impl Brackets {
    /// False for a token that cannot stand here.
    fn follow(&mut self, kind: TokenKind) -> bool {
        use TokenKind::*;
        let (within, follows_equals) = (self.open.last().copied(), self.follows_equals);
        self.follows_equals = kind == Equals || (follows_equals && kind == Newline);
        match kind {
            LeftSquareBracket | LeftCurlyBracket => {
                self.open.push(kind);
                follows_equals || within != Some(LeftCurlyBracket)
            }
            RightSquareBracket => self.open.pop() == Some(LeftSquareBracket),
            RightCurlyBracket => self.open.pop() == Some(LeftCurlyBracket),
            Equals => within != Some(LeftSquareBracket),
            _ => true,
        }
    }
}

struct Cutter<'a> {
    source: Source<'a>,
    list: &'a str,
    batch_bytes: usize,
    outline: Outline,
    cut: Cut,
}

/// The last cut, and what lies behind it.
#[derive(Default)]
struct Cut {
    at: usize,
    is_of_list: bool,
    /// In the last batch.
    bytes: usize,
    has_passed_header: bool,
}

impl Cutter<'_> {
    /// Is called with each of a line's first tokens.
    fn begin_line(&mut self, line: &[Token]) {
        use TokenKind::{Equals, LeftSquareBracket as Left, RightSquareBracket as Right};
        let (start, kind) = (line[0].span().start(), |at: usize| line[at].kind());
        match line.len() {
            2 if kind(0) == Left && kind(1) != Left => self.header(start, line[1], false),
            4 if [kind(0), kind(1)] == [Left, Left] => self.header(start, line[2], kind(3) == Right),
            3 if [kind(1), kind(2)] == [Equals, Left]
                && !self.cut.has_passed_header
                && self.outline.opening.is_none()
                && self.is_list(line[0]) =>
            {
                self.outline.opening = Some(start..line[2].span().end());
                self.begin_item(line[2].span().end());
            }
            _ => {}
        }
    }

    fn header(&mut self, start: usize, first_key: Token, is_item: bool) {
        self.cut.has_passed_header = true;
        match self.outline.opening.is_none() && self.is_list(first_key) {
            true if is_item => self.begin_item(start),
            is_of_list => self.cut_at(start, is_of_list && !self.outline.batches.is_empty()),
        }
    }

    /// `depth` is that after the token.
    fn follow_value(&mut self, token: Token, depth: usize) {
        match (token.kind(), depth) {
            _ if self.outline.opening.is_none() || !self.cut.is_of_list => {}
            (TokenKind::Comma, 1) => self.begin_item(token.span().end()),
            (TokenKind::RightSquareBracket, 0) => self.cut_at(token.span().start(), false),
            _ => {}
        }
    }

    fn is_list(&self, key: Token) -> bool {
        let mut name = Cow::Borrowed("");
        self.source.get(key).inspect(|raw| raw.decode_key(&mut name, &mut ()));
        name == self.list
    }

    fn begin_item(&mut self, at: usize) {
        self.cut_at(at, true);
        self.outline.items += 1;
        if self.outline.batches.is_empty() || self.cut.bytes >= self.batch_bytes {
            self.outline.batches.push(Vec::new());
            self.cut.bytes = 0;
        }
    }

    fn cut_at(&mut self, at: usize, is_of_list: bool) {
        let stretches = match self.outline.batches.last_mut().filter(|_| self.cut.is_of_list) {
            Some(batch) => {
                self.cut.bytes += at - self.cut.at;
                batch
            }
            None => &mut self.outline.rest,
        };
        match stretches.last_mut() {
            Some(last) if last.end == self.cut.at => last.end = at,
            _ => stretches.push(self.cut.at..at),
        }
        (self.cut.at, self.cut.is_of_list) = (at, is_of_list);
    }
}
