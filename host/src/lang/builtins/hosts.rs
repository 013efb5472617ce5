//! URLs, host names and IP addresses, each brought to one spelling before it is compared.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;
use url::{Host, Url};

use crate::value::{Record, Short, Value};

/// A name in DNS has 253 bytes at most. This leaves room for one that is written in Unicode, or with escapes.
const MAX_HOST_BYTES: usize = 4096;

/// The record that `url(T)` gives.
pub(super) fn url_parts(text: &str) -> Result<Value, String> {
    let trimmed = text.trim_start_matches(|c| c <= ' ');
    let is_bare = trimmed.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("www."));
    let parsed = if is_bare { Url::parse(&format!("http://{trimmed}")) } else { Url::parse(text) };
    let url = parsed.map_err(|error| match error {
        url::ParseError::RelativeUrlWithoutBase => format!("{} is not a URL: it has no scheme", Short(&text.into())),
        _ => format!("{} is not a URL: {error}", Short(&text.into())),
    })?;
    // The standard leaves the host of a scheme such as `ssh` as it is written, but the program that connects will not.
    let host = url.host_str().map(|written| host(written).map(|host| host.to_string())).transpose()?;
    Ok(Value::Record(Record::from_sorted([
        ("host".into(), host.map_or(Value::Null, Value::from)),
        ("path".into(), url.path().into()),
        ("port".into(), url.port_or_known_default().map_or(Value::Null, |port| Value::Int(port.into()))),
        ("query".into(), url.query().unwrap_or_default().into()),
        ("scheme".into(), url.scheme().into()),
    ])))
}

/// A name in lower-case ASCII with no dot at its end, or an address however it is spelled.
fn host(text: &str) -> Result<Host, String> {
    let unzoned = text.split_once('%').map_or(text, |(address, _)| address);
    if let Ok(address) = unzoned.parse::<Ipv6Addr>() {
        return Ok(Host::Ipv6(address));
    }
    let parsed = (text.len() <= MAX_HOST_BYTES).then(|| Host::parse(text).ok()).flatten();
    let bare = match parsed {
        Some(Host::Domain(name)) if name.ends_with('.') => Host::parse(name.trim_end_matches('.')).ok(),
        other => other,
    };
    bare.ok_or_else(|| format!("{} is not a host name or an IP address", Short(&text.into())))
}

fn address(host: &Host) -> Option<IpAddr> {
    match host {
        Host::Domain(_) => None,
        Host::Ipv4(address) => Some((*address).into()),
        Host::Ipv6(address) => Some((*address).into()),
    }
}

/// The second argument of `in_domain`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Domain(Host);

impl Domain {
    pub const HINT: &str = "write the name alone, as in \"example.com\", which covers every name below it";

    pub fn new(text: &str) -> Result<Domain, String> {
        let is_label = |label: &str| {
            !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        match host(text) {
            Ok(Host::Domain(name)) if !name.split('.').all(is_label) => None,
            other => other.ok().map(Domain),
        }
        .ok_or_else(|| format!("{} is not a domain", Short(&text.into())))
    }

    pub fn holds(&self, text: &str) -> Result<bool, String> {
        Ok(match (host(text)?, &self.0) {
            (Host::Domain(name), Host::Domain(domain)) => {
                name.strip_suffix(domain).is_some_and(|below| below.is_empty() || below.ends_with('.'))
            }
            (host, domain) => address(&host).map(|ip| ip.to_canonical()) == address(domain).map(|ip| ip.to_canonical()),
        })
    }
}

/// The second argument of `in_cidr`. One of IPv4 addresses that are mapped into IPv6 is kept as IPv4.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Range(IpNet);

impl Range {
    pub const HINT: &str = "write an address and the length of its prefix, as in \"10.0.0.0/8\" or \"fc00::/7\"";

    pub fn new(text: &str) -> Result<Range, String> {
        Self::read(text).map(Range).ok_or_else(|| format!("{} is not a range of IP addresses", Short(&text.into())))
    }

    fn read(text: &str) -> Option<IpNet> {
        let Some((first, length)) = text.split_once('/') else {
            return Some(text.parse::<IpAddr>().ok()?.to_canonical().into());
        };
        let first: IpAddr = first.parse().ok()?;
        let length: u8 = length.parse().ok()?;
        match (first, first.to_canonical()) {
            (IpAddr::V6(_), mapped @ IpAddr::V4(_)) if length >= 96 => IpNet::new(mapped, length - 96).ok(),
            _ => IpNet::new(first, length).ok(),
        }
    }

    pub fn holds(&self, text: &str) -> Result<bool, String> {
        let host = host(text)?;
        if let Host::Domain(name) = &host
            && (!name.contains('.') || name.ends_with(".localhost"))
        {
            return Err(format!("{} is a local name, whose address is not known", Short(&text.into())));
        }
        Ok(address(&host).is_some_and(|ip| self.0.contains(&ip) || self.0.contains(&ip.to_canonical())))
    }
}
