//! Bounds the depth of the syntax tree from the tokens alone, before a tree exists to overflow the stack.
//!
//! Each operator may add a level, and a bracket adds the height of what is in it. Whatever the tree
//! keeps in a flat list adds nothing: items, the operands of `and` and `or`, and the parts of a string.

use ruff_python_ast::token::TokenKind as Token;
use ruff_python_parser::Mode;
use ruff_text_size::TextRange;

use super::syntax::SyntaxError;

/// CPython's own limits.
const MAX_BRACKETS: usize = 200;
const MAX_INDENTS: usize = 99;
/// CPython gives up at 10,000 levels or before, and one level may take up to three of our count.
const MAX_DEPTH: usize = 30_000;

/// One bracket, f-string or statement that is still open.
#[derive(Default)]
struct Open {
    is_string: bool,
    /// The operators of the current operand, and the height of its tallest bracket.
    operators: usize,
    inner: usize,
    /// The tallest earlier operand of the current item, and the `lambda`s and `else`s that hold them all.
    operand: usize,
    wrappers: usize,
    /// The lambdas whose parameters have not ended. A comma there ends no item.
    lambdas: usize,
    /// The tallest earlier item.
    item: usize,
}

impl Open {
    fn height(&self) -> usize {
        self.item.max(self.wrappers + self.operand.max(self.operators + self.inner))
    }

    fn end_operand(&mut self) {
        self.operand = self.operand.max(self.operators + self.inner);
        (self.operators, self.inner) = (0, 0);
    }

    fn end_item(&mut self) {
        *self = Self { item: self.height(), is_string: self.is_string, ..Self::default() };
    }

    fn take(&mut self, token: Token) {
        match token {
            Token::Lambda => (self.wrappers, self.lambdas) = (self.wrappers + 1, self.lambdas + 1),
            Token::Colon if self.lambdas > 0 => self.lambdas -= 1,
            Token::Else | Token::Yield | Token::ColonEqual => self.wrappers += 1,
            Token::Comma | Token::Equal | Token::Newline | Token::Semi if self.lambdas == 0 => {
                self.end_item()
            }
            Token::And | Token::Or | Token::Comma | Token::If | Token::For => self.end_operand(),
            Token::Lpar | Token::Lsqb => self.operators += 1,
            Token::Name | Token::Int | Token::Float | Token::Complex | Token::String => {}
            Token::None
            | Token::True
            | Token::False
            | Token::Comment
            | Token::NonLogicalNewline => {}
            Token::Lbrace | Token::FStringStart | Token::TStringStart => {}
            Token::Less | Token::Greater | Token::LessEqual | Token::GreaterEqual => {}
            Token::EqEqual | Token::NotEqual | Token::In | Token::Is => {}
            _ if self.is_string => {}
            _ => self.operators += 1,
        }
    }
}

/// Returns a number that the tree's depth does not exceed by more than a small factor.
pub(super) fn measure(source: &str) -> Result<usize, SyntaxError> {
    let refuse = |reason: &str| Err((reason.to_owned(), TextRange::default()));
    if u32::try_from(source.len()).is_err() {
        return refuse("the file is larger than 4 GiB");
    }
    let mut lexer = ruff_python_parser::lexer::lex(source, Mode::Module);
    let (mut current, mut outer) = (Open::default(), Vec::<Open>::new());
    let (mut brackets, mut indents, mut most_indents) = (0, 0_usize, 0);
    loop {
        let token = lexer.next_token();
        match token {
            Token::Indent => indents += 1,
            Token::Dedent => indents = indents.saturating_sub(1),
            Token::Lpar
            | Token::Lsqb
            | Token::Lbrace
            | Token::FStringStart
            | Token::TStringStart => {
                let is_string = matches!(token, Token::FStringStart | Token::TStringStart);
                current.take(token);
                outer.push(std::mem::replace(&mut current, Open { is_string, ..Open::default() }));
                brackets += usize::from(!is_string);
            }
            Token::Rpar | Token::Rsqb | Token::Rbrace | Token::FStringEnd | Token::TStringEnd => {
                brackets -= usize::from(!current.is_string && !outer.is_empty());
                close(&mut current, &mut outer);
            }
            Token::EndOfFile => break,
            _ => current.take(token),
        }
        most_indents = most_indents.max(indents);
        if brackets > MAX_BRACKETS || outer.len() > 2 * MAX_BRACKETS {
            return refuse("brackets are nested more than 200 deep");
        } else if indents > MAX_INDENTS {
            return refuse("there are too many levels of indentation");
        }
    }
    (0..outer.len()).for_each(|_| close(&mut current, &mut outer));
    if current.height() > MAX_DEPTH {
        return refuse("an expression chains too many operators");
    }
    Ok(current.height() + 4 * most_indents)
}

fn close(current: &mut Open, outer: &mut Vec<Open>) {
    if let Some(around) = outer.pop() {
        let closed = std::mem::replace(current, around);
        current.inner = current.inner.max(closed.height() + 2);
    }
}
