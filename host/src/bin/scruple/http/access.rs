//! Decides who may ask for what. A web page must not reach a local service, nor an agent grant itself a role.

use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr};
use std::{env, fs::File, path::PathBuf, sync::Once};

use axum::http::{HeaderMap, HeaderName, header, uri::Authority};
use sha2::{Digest, Sha256};

use super::reply::{Code, Refusal};
use crate::Failure;
use crate::terminal::{Palette, Style, print_to_stderr};

const SHORTEST_TOKEN: usize = 16;
const LONGEST_TOKEN: usize = 4096;

/// Checks a name that the service is to answer to.
pub fn host_name(text: &str) -> Result<String, &'static str> {
    let is_bare = text.parse::<Authority>().is_ok_and(|authority| authority.host() == text) && !text.contains('*');
    if is_bare { Ok(text.into()) } else { Err("give one name, with no scheme, port or wildcard") }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Agent,
    /// It has the only token that there is. That does all but answer asks, since the agent's host has it too.
    Sole,
    Admin,
}

impl Role {
    pub fn must_be_admin(self, to: &str) -> Result<(), Refusal> {
        if self != Role::Agent { Ok(()) } else { Err(Code::Forbidden.because(format!("{to} needs the admin token"))) }
    }

    /// For what is a person's to do.
    pub fn must_be_person(self, to: &str) -> Result<(), Refusal> {
        if self == Role::Sole {
            let advice = "start the service with --admin-token-file or SCRUPLE_ADMIN_TOKEN";
            return Err(Code::Forbidden.because(format!("{to} needs an admin token, and there is none; {advice}")));
        }
        self.must_be_admin(to)
    }
}

/// Kept as a hash, so that comparing takes the same time whatever the length or the first difference.
struct Token([u8; 32]);

impl Token {
    fn of(text: &str) -> Token {
        Token(Sha256::digest(text).into())
    }

    fn is(&self, other: &Token) -> bool {
        self.0.iter().zip(other.0).fold(0, |differences, (a, b)| std::hint::black_box(differences | (a ^ b))) == 0
    }

    fn read(file: Option<PathBuf>, variable: &str) -> Result<Option<Token>, Failure> {
        let (source, text) = match (file, env::var_os(variable)) {
            (Some(path), _) => {
                let mut text = String::new();
                File::open(&path)
                    .and_then(|file| file.take(2 * LONGEST_TOKEN as u64).read_to_string(&mut text))
                    .map_err(|error| Failure::Unusable(format!("cannot read {}: {error}", path.display())))?;
                (path.display().to_string(), text)
            }
            (None, Some(text)) => (variable.into(), text.to_string_lossy().into()),
            (None, None) => return Ok(None),
        };
        let text = text.trim();
        if (SHORTEST_TOKEN..=LONGEST_TOKEN).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Ok(Some(Token::of(text)));
        }
        Err(Failure::Unusable(format!(
            "the token in {source} must be {SHORTEST_TOKEN} to {LONGEST_TOKEN} ASCII characters with no spaces"
        )))
    }
}

pub struct Access {
    token: Option<Token>,
    admin_token: Option<Token>,
    hosts: Vec<String>,
    is_loopback: bool,
    asks_warning: Once,
}

impl Access {
    /// For a service at `address`. A token that has no file is taken from the environment.
    pub fn new(
        address: SocketAddr,
        token_file: Option<PathBuf>,
        admin_token_file: Option<PathBuf>,
        hosts: Vec<String>,
    ) -> Result<Access, Failure> {
        let token = Token::read(token_file, "SCRUPLE_TOKEN")?;
        let admin_token = Token::read(admin_token_file, "SCRUPLE_ADMIN_TOKEN")?;
        let is_loopback = address.ip().to_canonical().is_loopback();
        match (&token, &admin_token) {
            (None, _) if !is_loopback => Err(Failure::Unusable(format!(
                "{address} is not a loopback address, so it needs a token; give --token-file or set SCRUPLE_TOKEN"
            ))),
            (Some(token), Some(admin)) if token.is(admin) => {
                Err(Failure::Unusable("the admin token is the same as the other token".into()))
            }
            _ => Ok(Access { token, admin_token, hosts, is_loopback, asks_warning: Once::new() }),
        }
    }

    /// Keeps web pages out. One that points its own name at our address has that name in `Host`, and one that calls us
    /// by our name has its own in `Origin`.
    pub fn check_site(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let Some(host) = single_header(headers, header::HOST).filter(|host| self.answers_to(host)) else {
            return Err(Code::Forbidden.because("the Host header does not name this service; see --allow-host"));
        };
        let origin = single_header(headers, header::ORIGIN).and_then(|origin| origin.split_once("://"));
        if headers.contains_key(header::ORIGIN) && !origin.is_some_and(|(_, site)| site.eq_ignore_ascii_case(host)) {
            return Err(Code::Forbidden.because("the Origin header names another site"));
        }
        Ok(())
    }

    fn answers_to(&self, host: &str) -> bool {
        let Some(authority) = host.parse::<Authority>().ok().filter(|_| !host.contains('@')) else { return false };
        let name = authority.host();
        let address = name.trim_matches(['[', ']']).parse::<IpAddr>();
        address.is_ok_and(|address| !self.is_loopback || address.to_canonical().is_loopback())
            || name.eq_ignore_ascii_case("localhost")
            || self.hosts.iter().any(|allowed| allowed.eq_ignore_ascii_case(name))
    }

    /// Hears that an ask was raised, and says once if there is no admin token to answer it with.
    pub fn note_ask(&self) {
        let fault = match (&self.token, &self.admin_token) {
            (_, Some(_)) => return,
            (None, None) => "any program on this machine can approve it, the agent too",
            (Some(_), None) => "it cannot be answered over HTTP",
        };
        self.asks_warning.call_once(|| {
            let label = Palette::of(&io::stderr()).paint(Style::Doubtful, "warning");
            let advice = "give --admin-token-file or set SCRUPLE_ADMIN_TOKEN";
            print_to_stderr(format_args!("{label}: an ask is waiting, and with no admin token {fault}; {advice}"));
        });
    }

    pub fn role(&self, headers: &HeaderMap) -> Result<Role, Refusal> {
        let given = single_header(headers, header::AUTHORIZATION)
            .and_then(|value| value.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .map(|(_, token)| Token::of(token.trim()));
        let has = |token: &Token| given.as_ref().is_some_and(|given| token.is(given));
        match (self.token.as_ref().map(has), self.admin_token.as_ref().map(has)) {
            (_, Some(true)) | (None, None) => Ok(Role::Admin),
            (Some(true), None) => Ok(Role::Sole),
            (Some(true), Some(false)) => Ok(Role::Agent),
            (None, Some(false)) if given.is_none() => Ok(Role::Agent),
            _ if given.is_some() => Err(Code::Unauthorized.because("the token is wrong")),
            _ => Err(Code::Unauthorized.because("the header `Authorization: Bearer TOKEN` is missing")),
        }
    }
}

/// The value of a header that is given exactly once.
pub fn single_header(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    let mut values = headers.get_all(name).iter();
    values.next().filter(|_| values.next().is_none())?.to_str().ok()
}
