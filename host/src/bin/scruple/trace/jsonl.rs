//! Reads an input's JSON, with its time in any spelling or unit.

use scruple::Input;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Doubt, Fault, times::Times};

#[derive(Deserialize)]
struct Timed<'a> {
    #[serde(borrow)]
    time: &'a RawValue,
}

#[inline(always)]
pub fn input(text: &str, line: u64, times: &mut Times) -> Result<Input, Fault> {
    if times.unit.is_none()
        && let Ok(input) = Input::from_json(text)
    {
        return Ok(input.line(line));
    }
    with_time_apart(text, times).map(|input| input.line(line)).map_err(|doubt| doubt.at(line))
}

#[inline(never)]
fn with_time_apart(text: &str, times: &mut Times) -> Result<Input, Doubt> {
    let strictly = |text: &str| Input::from_json(text).map_err(|error| Doubt::Wrong(error.to_string()));
    let Ok(Timed { time }) = serde_json::from_str(text) else { return strictly(text) };
    let raw = time.get();
    let is_count = |text: &str| text.parse::<serde_json::Number>().is_ok();
    let time = match serde_json::from_str::<String>(raw) {
        Ok(spelled) if is_count(spelled.trim()) => times.count(spelled.trim())?,
        Ok(spelled) => times.date(spelled.trim())?,
        Err(_) if is_count(raw) => times.count(raw)?,
        Err(_) => return strictly(text),
    };
    // As wide as what it replaces, so that a fault further on keeps its column.
    let start = raw.as_ptr().addr() - text.as_ptr().addr();
    let blank = " ".repeat(raw.chars().count() - 1);
    Ok(strictly(&[&text[..start], "0", &blank, &text[start + raw.len()..]].concat())?.at(time))
}
