//! A `rewrite` rule: a trigger whose query gives the new values of the arguments that `to` names.

use super::Resolver;
use super::builder::{Builder, Frame};
use crate::input::Place;
use crate::lang::ast::{Element, Expr, Name, Pattern};
use crate::lang::ir::{ANY, DENIED, Instead, RuleBody, Shape, StreamId};
use crate::value::Text;

impl<'a> Resolver<'a> {
    pub(super) fn rewrite(&mut self, element: &'a Element, arguments: &'a [(Name, Expr)]) -> (RuleBody, Frame) {
        let mut builder = Builder::new(self, &[]);
        let mut trigger = builder.trigger(element);
        let mut ops = std::mem::take(&mut trigger.query.body);
        let values = arguments.iter().map(|(_, value)| builder.expr(value, &mut ops)).collect();
        let id = trigger.query.id;
        trigger.query = builder.finish(ops, values);
        trigger.query.id = id;
        let frame = builder.frame;

        self.warn_of_present_event_at_gate(&trigger);
        self.refuse_repeated_fields(arguments.iter().map(|(name, _)| name));
        let mut places = Vec::new();
        if matches!(element.pattern, Pattern::Any(_)) {
            let hint = "name the action or event, since `to` sets the arguments that it declares";
            self.error(trigger.span, "a variable pattern cannot be rewritten", hint);
        } else if trigger.stream == DENIED || self.rules.is_ask_event(trigger.stream) {
            self.error(trigger.span, "a built-in event cannot be rewritten", "name an action or event of your own");
        } else if trigger.stream != ANY {
            places.extend(arguments.iter().filter_map(|(name, _)| self.place(trigger.stream, name)));
        }
        (RuleBody::Gate { allows: false, trigger: trigger.into(), instead: Some(Instead::Rewrite(places)) }, frame)
    }

    fn place(&mut self, stream: StreamId, name: &Name) -> Option<Place> {
        let declared = &self.rules.streams[stream];
        let owner = &declared.name;
        let known: Vec<&Text> = match &declared.shape {
            Shape::Positional(columns) => columns.iter().collect(),
            Shape::Fields(fields) => fields.iter().map(|(field, _)| field).collect(),
        };
        let columns: Vec<usize> = (0..known.len()).filter(|column| *known[*column] == name.text).collect();
        let (message, hint) = match (&declared.shape, &columns[..]) {
            (Shape::Positional(_), [column]) => return Some(Place::Column(*column)),
            (Shape::Fields(_), [_, ..]) => return Some(Place::Field(name.text.clone())),
            (_, []) => {
                let known: Vec<&str> = known.into_iter().map(Text::as_str).collect();
                let otherwise = match known[..] {
                    [] => "it is declared with none".into(),
                    _ => format!("its arguments are: {}", known.join(", ")),
                };
                (format!("`{owner}` has no argument `{}`", name.text), self.suggest(&name.text, known, &otherwise))
            }
            _ => (format!("`{owner}` has several arguments named `{}`", name.text), "give each its own name".into()),
        };
        self.error(name.span, message, hint);
        None
    }
}
