//! Reads a text as each database would, and refuses it if one of them may see a statement that was not parsed.

use sqlparser::{
    dialect::{self, Dialect},
    keywords::Keyword,
    parser::{Parser, ParserError},
    tokenizer::{Location, Token, TokenWithSpan, Tokenizer, Whitespace},
};

use crate::{Result, visit::Found};

const MAX_TEXT_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Named {
    Postgres,
    MySql,
    Sqlite,
    MsSql,
    DuckDb,
    Snowflake,
    BigQuery,
    ClickHouse,
    Oracle,
}

impl Named {
    const ALL: [Named; 9] = [
        Named::Postgres,
        Named::MySql,
        Named::Sqlite,
        Named::MsSql,
        Named::DuckDb,
        Named::Snowflake,
        Named::BigQuery,
        Named::ClickHouse,
        Named::Oracle,
    ];

    fn dialect(self) -> &'static dyn Dialect {
        match self {
            Named::Postgres => &dialect::PostgreSqlDialect {},
            Named::MySql => &dialect::MySqlDialect {},
            Named::Sqlite => &dialect::SQLiteDialect {},
            Named::MsSql => &dialect::MsSqlDialect {},
            Named::DuckDb => &dialect::DuckDbDialect {},
            Named::Snowflake => &dialect::SnowflakeDialect {},
            Named::BigQuery => &dialect::BigQueryDialect {},
            Named::ClickHouse => &dialect::ClickHouseDialect {},
            Named::Oracle => &dialect::OracleDialect {},
        }
    }
}

/// The words that start something which a rule would want to see.
const VERBS: [Keyword; 16] = [
    Keyword::SELECT,
    Keyword::INTO,
    Keyword::INSERT,
    Keyword::UPDATE,
    Keyword::DELETE,
    Keyword::MERGE,
    Keyword::DROP,
    Keyword::TRUNCATE,
    Keyword::ALTER,
    Keyword::CREATE,
    Keyword::GRANT,
    Keyword::REVOKE,
    Keyword::DENY,
    Keyword::EXEC,
    Keyword::EXECUTE,
    Keyword::KILL,
];

pub fn read(text: &str, only: Option<Named>) -> Result<Found> {
    if text.len() > MAX_TEXT_BYTES {
        return Err(format!("it is longer than {} MiB", MAX_TEXT_BYTES >> 20));
    } else if text.contains('\0') {
        return Err("it has a zero byte".into());
    }
    let mut found = Found::default();
    let mut first_error = None;
    // Where the tokens start, for each reading that parsed.
    let mut parsed: Vec<Vec<Location>> = Vec::new();
    let mut explained = Vec::new();
    let mut unexplained = Vec::new();
    for named in only.as_ref().map_or(&Named::ALL[..], std::slice::from_ref) {
        let mut tokens = Vec::new();
        let tokenized = Tokenizer::new(named.dialect(), text).tokenize_with_location_into_buf(&mut tokens);
        check_comments(&tokens)?;
        let words: Vec<_> = tokens.iter().filter(|token| !matches!(token.token, Token::Whitespace(_))).collect();
        let starts: Vec<_> = words.iter().map(|token| token.span.start).collect();
        if tokenized.is_ok() && parsed.contains(&starts) {
            continue;
        }
        let mut marks = places_of_note(&words);
        let stray = stray_verbs(&words);
        let outcome = match tokenized {
            Ok(()) => parse(named.dialect(), tokens, &stray, &mut found),
            Err(error) => {
                if error.message.contains("Unterminated string") {
                    // No database runs a statement that ends inside a string.
                    marks = places_of_note(
                        &words[..words.iter().rposition(|word| word.token == Token::SemiColon).unwrap_or(0)],
                    );
                } else if !error.message.contains("EOF") && text.trim_end().trim_end_matches(';').contains(';') {
                    // The database may get past this, to statements that were not seen.
                    marks.push(error.location);
                }
                Err(error.to_string())
            }
        };

        match outcome {
            Ok(()) if is_read_alike(text) => return Ok(found),
            Ok(()) => {
                parsed.push(starts);
                explained.extend(marks);
            }
            Err(error) => {
                first_error.get_or_insert(error);
                unexplained.extend(marks);
            }
        }
    }
    if parsed.is_empty() {
        return Err(first_error.unwrap_or_default());
    }
    explained.sort();
    match unexplained.iter().find(|place| explained.binary_search(place).is_err()) {
        Some(Location { line, column }) => Err(format!(
            "databases disagree on whether line {line}, column {column} is inside a string or a comment; set the plugin's `dialect`"
        )),
        None => Ok(found),
    }
}

/// Whether a text has none of the quotes and comments on which dialects differ.
fn is_read_alike(text: &str) -> bool {
    !text.contains(['\\', '#', '$', '[', '`'])
        && !["--", "/*", "//", "'''", "\"\"\"", "q'", "Q'"].iter().any(|mark| text.contains(mark))
}

/// MySQL and MariaDB run what is in `/*! … */`. Plain words there are parsed, but a quote or comment could outlast it.
fn check_comments(tokens: &[TokenWithSpan]) -> Result<()> {
    let is_unclear = |token: &TokenWithSpan| match &token.token {
        Token::Whitespace(Whitespace::MultiLineComment(comment)) => {
            comment.starts_with("M!")
                || comment.starts_with('!') && (comment.contains(['\'', '"']) || !is_read_alike(comment))
        }
        _ => false,
    };
    if tokens.iter().any(is_unclear) { Err("it has a comment that MySQL or MariaDB would run".into()) } else { Ok(()) }
}

fn keyword(token: &Token) -> Option<Keyword> {
    if let Token::Word(word) = token { Some(word.keyword) } else { None }
}

/// Where there is a verb, or a `;` with more after it.
fn places_of_note(words: &[&TokenWithSpan]) -> Vec<Location> {
    let token = |at: usize| words.get(at).map(|word| &word.token);
    let is_mark = |at: &usize| match token(*at) {
        Some(Token::SemiColon) => token(at + 1).is_some(),
        Some(Token::Word(word)) if VERBS.contains(&word.keyword) => {
            // Another dialect's quoted name, as in `[update]`.
            let before = token(at.wrapping_sub(1));
            let after = token(at + 1);
            let is_backquote = |token: Option<&Token>| token.is_some_and(|token| token.to_string() == "`");
            !(before == Some(&Token::LBracket) && after == Some(&Token::RBracket)
                || is_backquote(before) && is_backquote(after))
        }
        _ => false,
    };
    (0..words.len()).filter(is_mark).map(|at| words[at].span.start).collect()
}

/// The verbs that start a statement, though the parser may take them for names.
///
/// SQL Server needs no `;`, so to it `select 1 delete from t` is two statements.
fn stray_verbs(words: &[&TokenWithSpan]) -> Vec<String> {
    let is_statement = |three: &&[&TokenWithSpan]| {
        let follows = |wanted| keyword(&three[2].token) == Some(wanted);
        match keyword(&three[1].token) {
            _ if three[0].token == Token::Period
                || matches!(keyword(&three[0].token), Some(Keyword::AS | Keyword::SHOW)) =>
            {
                false
            }
            Some(Keyword::DELETE) if follows(Keyword::FROM) => {
                !matches!(keyword(&three[0].token), Some(Keyword::SELECT))
            }
            Some(Keyword::INSERT) if follows(Keyword::INTO) => true,
            Some(Keyword::DROP | Keyword::TRUNCATE) if follows(Keyword::TABLE) => true,
            Some(Keyword::SELECT) => false,
            Some(verb) => three[0].token == Token::SemiColon && VERBS.contains(&verb),
            None => false,
        }
    };
    words.windows(3).filter(is_statement).map(|three| three[1].token.to_string().to_lowercase()).collect()
}

fn parse(dialect: &dyn Dialect, tokens: Vec<TokenWithSpan>, stray: &[String], found: &mut Found) -> Result<()> {
    let mut parser = Parser::new(dialect).with_tokens_with_locations(tokens);
    let statements = parser.parse_statements().map_err(|error| match error {
        ParserError::TokenizerError(message) | ParserError::ParserError(message) => message,
        ParserError::RecursionLimitExceeded => "it is nested too deeply".into(),
    })?;
    // The parser stops at a stray `END`, and says nothing of the rest.
    let next = parser.peek_token();
    if next.token != Token::EOF {
        return Err(format!("a statement goes on with `{}`{}", next.token, next.span.start));
    }
    let own = Found::of(&statements);
    let is_given =
        |verb: &str| own.statements.iter().any(|(given, _)| given == verb || given == "execute" && verb == "exec");
    if let Some(verb) = stray.iter().find(|verb| !is_given(verb)) {
        return Err(format!("`{verb}` may start a statement"));
    }
    // One dialect's comment can cut off a statement's tables. That is no further statement.
    let earlier = &found.statements;
    let is_new = |(verb, table): &(String, String)| !table.is_empty() || earlier.iter().all(|(given, _)| given != verb);
    let new: Vec<_> = own.statements.into_iter().filter(is_new).collect();
    found.statements.extend(new);
    found.functions.extend(own.functions);
    Ok(())
}
