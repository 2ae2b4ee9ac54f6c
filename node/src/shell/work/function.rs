//! Rust functions as the work of actions.

use std::collections::BTreeMap;
use std::error::Error;
use std::pin::Pin;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Firing;
use super::fields::{self, Outcome};
use crate::case::Data;
use crate::{Failure, Retry};

/// An error counts as a failed attempt, and its text shows in `lsga status`.
pub type ActionResult = Result<(), Box<dyn Error + Send + Sync>>;
/// The functions that a program binds, by label.
pub type Functions = BTreeMap<String, Function>;

type Call = Pin<Box<dyn Future<Output = Outcome> + Send>>;
type Callee = dyn Fn(Firing, Option<&Data>) -> Call + Send + Sync;

/// A Rust function that does an action's work.
#[derive(Clone)]
pub struct Function(Arc<Callee>);

impl Function {
    /// One that neither reads a case's data nor sets any.
    pub fn plain<F, Work>(function: F) -> Self
    where
        F: Fn(Firing) -> Work + Send + Sync + 'static,
        Work: Future<Output = ActionResult> + Send + 'static,
    {
        Self(Arc::new(move |firing, _| {
            let work = function(firing);
            Box::pin(async { work.await.map(|()| None).map_err(|error| error.to_string().into()) })
        }))
    }

    /// One that is given the case's data, and returns the fields to set.
    pub fn with_data<F, Work, Input, Output>(function: F) -> Self
    where
        F: Fn(Firing, Input) -> Work + Send + Sync + 'static,
        Work: Future<Output = Result<Output, Box<dyn Error + Send + Sync>>> + Send + 'static,
        Input: DeserializeOwned,
        Output: Serialize,
    {
        Self(Arc::new(move |firing, data| {
            let input = serde_json::from_str(data.map_or("{}", Data::as_json));
            let work = input.map(|input| function(firing, input));
            Box::pin(async {
                let work =
                    work.map_err(|error| lasting(format!("the data does not fit the function: {error}")))?;
                let output = work.await.map_err(|error| error.to_string())?;
                let json = serde_json::to_vec(&output)
                    .map_err(|error| lasting(format!("the function's result is not JSON: {error}")))?;
                fields::parse(&json).map_err(|error| fields::refusal("the function's result", &error))
            })
        }))
    }

    pub(super) fn call(&self, firing: Firing, data: Option<&Data>) -> Call {
        (self.0)(firing, data)
    }
}

/// The types would not fit at another attempt either.
fn lasting(error: String) -> Failure {
    Failure { error, retry: Retry::Never }
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;
    use crate::case::MOST_DATA_BYTES;

    #[derive(Deserialize)]
    struct Input {
        length: usize,
    }

    async fn call(json: &str) -> Outcome {
        let function = Function::with_data(|_, input: Input| async move {
            Ok((input.length > 0).then(|| BTreeMap::from([("text", "x".repeat(input.length))])))
        });
        function.call(Firing::example(), Some(&Data::parse(json).unwrap())).await
    }

    #[tokio::test]
    async fn data_goes_in_and_fields_come_out() {
        assert_eq!(call(r#"{"length":2,"other":1}"#).await.unwrap().unwrap().as_json(), r#"{"text":"xx"}"#);
        assert_eq!(call(r#"{"length":0}"#).await, Ok(None));
    }

    #[tokio::test]
    async fn data_that_does_not_fit_and_a_result_that_is_too_large_are_not_retried() {
        for (json, cause) in [("{}", "`length`"), (&format!("{{\"length\":{MOST_DATA_BYTES}}}"), "limit")] {
            let failure = call(json).await.unwrap_err();
            assert!(failure.retry == Retry::Never && failure.error.contains(cause), "{failure:?}");
        }
    }
}
