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

/// The counts for a bracket or f-string that is still open, or for the top level.
///
/// A group is a list of items, such as arguments or statements. An item is a list of operands, joined by
/// `and`, `or`, `if` or `for`.
#[derive(Default)]
struct Group {
    is_string: bool,
    /// The number of operators in the current operand.
    operators: usize,
    /// The height of the tallest bracket in the current operand.
    tallest_bracket: usize,
    /// The height of the tallest earlier operand of the current item.
    tallest_operand: usize,
    /// The number of `lambda`, `else`, `yield` and `:=` in the current item. Each adds a level above its operands.
    wrappers: usize,
    /// The number of lambdas whose parameters have not ended. A comma there ends no item.
    open_lambdas: usize,
    /// The height of the tallest earlier item.
    tallest_item: usize,
}

impl Group {
    /// Returns the estimated height of the tree for the group's tokens so far.
    fn height(&self) -> usize {
        self.tallest_item
            .max(self.wrappers + self.tallest_operand.max(self.operators + self.tallest_bracket))
    }

    /// Records the current operand's height, and starts the next operand.
    fn end_operand(&mut self) {
        self.tallest_operand = self.tallest_operand.max(self.operators + self.tallest_bracket);
        self.operators = 0;
        self.tallest_bracket = 0;
    }

    /// Records the current item's height, and starts the next item.
    fn end_item(&mut self) {
        *self = Self { tallest_item: self.height(), is_string: self.is_string, ..Self::default() };
    }

    /// Updates the counts for one token that is directly in this group.
    fn count_token(&mut self, token: Token) {
        match token {
            Token::Lambda => {
                self.wrappers += 1;
                self.open_lambdas += 1;
            }
            Token::Colon if self.open_lambdas > 0 => self.open_lambdas -= 1,
            Token::Else | Token::Yield | Token::ColonEqual => self.wrappers += 1,
            Token::Comma | Token::Equal | Token::Newline | Token::Semi
                if self.open_lambdas == 0 =>
            {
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

/// Estimates the depth of a source's syntax tree. The real depth is at most a small multiple of the result.
///
/// Fails if the source is over 4 GiB, or nested more deeply than CPython allows.
pub(super) fn measure(source: &str) -> Result<usize, SyntaxError> {
    let refuse = |reason: &str| Err((reason.to_owned(), TextRange::default()));
    if u32::try_from(source.len()).is_err() {
        return refuse("the file is larger than 4 GiB");
    }
    let mut lexer = ruff_python_parser::lexer::lex(source, Mode::Module);
    let mut current = Group::default();
    let mut outer: Vec<Group> = Vec::new();
    let mut brackets = 0;
    let mut indents = 0_usize;
    let mut deepest_indent = 0;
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
                current.count_token(token);
                outer
                    .push(std::mem::replace(&mut current, Group { is_string, ..Group::default() }));
                brackets += usize::from(!is_string);
            }
            Token::Rpar | Token::Rsqb | Token::Rbrace | Token::FStringEnd | Token::TStringEnd => {
                brackets -= usize::from(!current.is_string && !outer.is_empty());
                close_group(&mut current, &mut outer);
            }
            Token::EndOfFile => break,
            _ => current.count_token(token),
        }
        deepest_indent = deepest_indent.max(indents);
        if brackets > MAX_BRACKETS || outer.len() > 2 * MAX_BRACKETS {
            return refuse("brackets are nested more than 200 deep");
        } else if indents > MAX_INDENTS {
            return refuse("there are too many levels of indentation");
        }
    }
    while !outer.is_empty() {
        close_group(&mut current, &mut outer);
    }
    if current.height() > MAX_DEPTH {
        return refuse("an expression chains too many operators");
    }
    Ok(current.height() + 4 * deepest_indent)
}

/// Makes the enclosing group the current one, and records the closed group's height in it. At the top it does nothing.
fn close_group(current: &mut Group, outer: &mut Vec<Group>) {
    if let Some(around) = outer.pop() {
        let closed = std::mem::replace(current, around);
        current.tallest_bracket = current.tallest_bracket.max(closed.height() + 2);
    }
}
