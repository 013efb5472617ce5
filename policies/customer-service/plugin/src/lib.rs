//! The parts of the customer-service policy that are easier in Rust than in rules.

use scruple_guest::{Agent, Any, Effect, Result, Verdict};
use serde::{Deserialize, Serialize};

scruple_guest::plugin! {
    settings Settings;
    /// Whether a text holds a full payment card number.
    predicate has_card_number;
    /// How much may still be refunded on an order. An unknown order has no answer.
    evaluator refundable;
    /// Opens a ticket with the customer's last message, once in a conversation.
    repair hand_over;
}

/// The most that the agent may refund in one conversation.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    refund_cap: f64,
    cautious_refund_cap: f64,
}

#[derive(Serialize)]
struct Ticket {
    queue: &'static str,
    summary: String,
}

fn has_card_number(text: String) -> Verdict {
    match card_numbers(&text).first() {
        Some(number) => Verdict::from(true).because(format!("it has a card ending in {}", &number[number.len() - 4..])),
        None => false.into(),
    }
}

/// Runs of 13 to 19 digits, perhaps in groups, that pass the Luhn check.
fn card_numbers(text: &str) -> Vec<String> {
    let mut found = Vec::new();
    for run in text.split(|c: char| !c.is_ascii_digit() && !is_separator(c)) {
        let groups: Vec<&str> = run.split(is_separator).filter(|group| !group.is_empty()).collect();
        // Other numbers may stand beside it, such as an expiry date, so any group may be the first or the last.
        for start in 0..groups.len() {
            let mut digits = String::new();
            for group in &groups[start..] {
                digits.push_str(group);
                if digits.len() > 19 {
                    break;
                } else if digits.len() >= 13 && passes_luhn(&digits) {
                    found.push(digits.clone());
                }
            }
        }
    }
    found
}

fn is_separator(c: char) -> bool {
    c == '-' || c.is_whitespace()
}

fn passes_luhn(digits: &str) -> bool {
    const DOUBLED: [usize; 10] = [0, 2, 4, 6, 8, 1, 3, 5, 7, 9];
    let from_the_right = digits.bytes().rev().map(|digit| usize::from(digit - b'0')).enumerate();
    from_the_right.map(|(place, digit)| if place % 2 == 1 { DOUBLED[digit] } else { digit }).sum::<usize>() % 10 == 0
}

fn refundable(settings: &Settings, agent: &Agent, order: String) -> Result<Option<f64>> {
    let Some((_, _, total)) = agent.facts::<(String, String, f64)>("order", (&order, Any, Any))?.pop() else {
        return Ok(None);
    };
    let cap = if cfg!(feature = "cautious") { settings.cautious_refund_cap } else { settings.refund_cap };
    let mut left_of_order = total;
    let mut left_of_cap = cap;
    for (refunded_order, amount) in agent.facts::<(String, f64)>("refunded", (Any, Any))? {
        left_of_cap -= amount;
        if refunded_order == order {
            left_of_order -= amount;
        }
    }
    let cents = (left_of_order.min(left_of_cap).max(0.0) * 100.0).round();
    Ok(Some(cents / 100.0))
}

fn hand_over(agent: &Agent) -> Result<Vec<Effect>> {
    if !agent.facts::<()>("handed_over", ())?.is_empty() {
        return Ok(Vec::new());
    }
    let last = agent.past::<String>("user_message", Any, 1)?.pop().ok_or("the customer has said nothing")?.args;
    let refunded = !agent.facts::<(String, f64)>("refunded", (Any, Any))?.is_empty();
    let summary = if card_numbers(&last).is_empty() { last } else { "(withheld: it has a card number)".into() };
    let ticket = Ticket { queue: if refunded { "returns" } else { "general" }, summary };
    Ok(vec![Effect::act("open_ticket", (ticket,)), Effect::assert("handed_over", ())])
}

#[cfg(test)]
mod tests {
    use scruple_guest::Time;

    use super::*;

    const SETTINGS: Settings = Settings { refund_cap: 200.0, cautious_refund_cap: 200.0 };

    #[test]
    fn finds_card_numbers_but_not_other_numbers() {
        let verdict = has_card_number("It went to 4111-1111-1111-1111 12/28.".into());
        assert_eq!(verdict, Verdict::from(true).because("it has a card ending in 1111"));
        assert!(has_card_number("378282246310005".into()).holds);
        assert!(!has_card_number("Tracking number 4111 1111 1111 1112, card ending in 1111.".into()).holds);
    }

    #[test]
    fn refunds_use_up_the_order_and_the_cap() {
        let left = |agent: &Agent, order: &str| refundable(&SETTINGS, agent, order.into()).unwrap();
        let agent = Agent::fake().with_fact("order", ("W1", "c1", 80.3)).with_fact("order", ("W2", "c1", 500));
        assert_eq!((left(&agent, "W1"), left(&agent, "W2"), left(&agent, "W3")), (Some(80.3), Some(200.0), None));
        let agent = agent.with_fact("refunded", ("W1", 50.1));
        assert_eq!((left(&agent, "W1"), left(&agent, "W2")), (Some(30.2), Some(149.9)));
    }

    #[test]
    fn hands_over_once_and_keeps_card_numbers_out_of_the_ticket() {
        let said = |agent: Agent, text: &str| agent.with_event("user_message", text, Time::from_secs(1));
        let ticket = |queue, summary: &str| Effect::act("open_ticket", (Ticket { queue, summary: summary.into() },));
        let agent = said(Agent::fake(), "Hello?");
        assert_eq!(hand_over(&agent), Ok(vec![ticket("general", "Hello?"), Effect::assert("handed_over", ())]));
        let agent = said(agent.with_fact("refunded", ("W1", 5)), "Use 4111111111111111");
        assert_eq!(hand_over(&agent).unwrap()[0], ticket("returns", "(withheld: it has a card number)"));
        assert_eq!(hand_over(&agent.with_fact("handed_over", ())), Ok(vec![]));
    }
}
