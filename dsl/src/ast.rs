//! The syntax tree. Laws, sets and goals such as `normal(0, 1)` are plain calls here; the checker gives them meaning.

use crate::Span;

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Debug)]
pub enum Item {
    /// The path, without its quotes.
    Import(Name),
    Constant(Assignment),
    Plant(Plant),
    Controller(Controller),
    Scenario(Scenario),
}

#[derive(Debug)]
pub struct Plant {
    pub name: Name,
    pub statements: Vec<Statement<PlantStatement>>,
}

/// Or an estimator, which has some of a controller's statements.
#[derive(Debug)]
pub struct Controller {
    pub name: Name,
    pub plant: Name,
    pub is_estimator: bool,
    pub statements: Vec<Statement<ControllerStatement>>,
}

#[derive(Debug)]
pub struct Scenario {
    pub name: Name,
    /// A controller, an estimator, or a plant for an open loop.
    pub subject: Name,
    pub statements: Vec<Statement<ScenarioStatement>>,
}

#[derive(Debug)]
pub struct Statement<Kind> {
    /// The word that opens the statement.
    pub keyword: Name,
    pub kind: Kind,
    pub span: Span,
}

#[derive(Debug)]
pub enum PlantStatement {
    Discrete {
        period: Option<Expr>,
    },
    Continuous,
    States(Vec<Declared>),
    Inputs(Vec<Declared>),
    Next(Assignment),
    Der(Assignment),
    Output {
        definition: Assignment,
        slope: Option<Expr>,
    },
    Let {
        definition: Assignment,
        slope: Option<Expr>,
    },
    Noise {
        signal: Declared,
        law: Expr,
        within: Option<Expr>,
    },
    Disturbances {
        signals: Vec<Declared>,
        within: Option<Expr>,
    },
    Param {
        signal: Declared,
        set: Expr,
        nominal: Option<Expr>,
    },
    Mode(Chain),
    Delay(Chain),
    /// Each with its `near` guess.
    Unknowns(Vec<(Declared, Option<Expr>)>),
    Field {
        name: Name,
        law: Expr,
    },
    Population(Expr),
}

#[derive(Debug)]
pub enum ControllerStatement {
    Observe(Vec<Expr>),
    Minimize(Expr),
    Terminal(Expr),
    Horizon(Expr),
    Moves(Expr),
    Require(Expr),
    Poles { region: Expr },
    Prefer { limit: Expr, weight: Expr },
    References(Vec<Declared>),
    Tunable { signal: Declared, range: Expr, nominal: Option<Expr> },
    Track(Expr),
    Linearize(Vec<Assignment>),
    Sample(Expr),
    SampleAt(Expr),
    Method { name: Name, options: Vec<Assignment> },
    Precision(Name),
    Initial(Vec<Binding>),
    Final(Expr),
    Discount(Expr),
    Trial(Expr),
    Data { role: Option<Name>, path: Name, kind: Option<Name> },
    Baseline(Assignment),
    Play(Assignment),
    Law(Assignment),
    Player { name: Name, statements: Vec<Statement<ControllerStatement>> },
}

#[derive(Debug)]
pub enum ScenarioStatement {
    Steps(Expr),
    Duration(Expr),
    Trials(Expr),
    Runs(Expr),
    Seed(Expr),
    Sample(Expr),
    Start(Vec<Assignment>),
    Set(Vec<Assignment>),
    Lose(Vec<Assignment>),
    Probe(Binding),
    Check(Expr),
    Plant(Name),
}

/// `x`, `x[4]` or `F[2, 2]`.
#[derive(Debug)]
pub struct Declared {
    pub name: Name,
    pub sizes: Vec<Expr>,
}

/// `r in VALUES ~ LAW`.
#[derive(Debug)]
pub struct Chain {
    pub name: Name,
    pub values: Expr,
    pub law: Expr,
}

#[derive(Debug)]
pub struct Assignment {
    pub name: Name,
    pub value: Expr,
}

/// `TARGET = VALUE`, or `TARGET ~ LAW` if `drawn`.
#[derive(Debug)]
pub struct Binding {
    pub target: Expr,
    pub drawn: bool,
    pub value: Expr,
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum ExprKind {
    Number(f64),
    Name(String),
    Text(String),
    /// `?`
    Hole,
    /// Rows of blocks.
    Matrix(Vec<Vec<Expr>>),
    List(Vec<Expr>),
    Lambda(Vec<Name>, Box<Expr>),
    Call(Name, Vec<Expr>),
    Index(Box<Expr>, Vec<Expr>),
    Negate(Box<Expr>),
    /// Operators of one precedence, applied from the left. A run is flat so that a long sum is not deep.
    Arithmetic(Box<Expr>, Vec<(Operator, Expr)>),
    Range(Box<Expr>, Box<Expr>),
    /// `a <= b <= c`
    Comparison(Box<Expr>, Vec<(Relation, Expr)>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    AtMost,
    AtLeast,
    Equal,
}

impl Expr {
    pub fn as_name(&self) -> Option<Name> {
        match &self.kind {
            ExprKind::Name(text) => Some(Name { text: text.clone(), span: self.span }),
            _ => None,
        }
    }

    /// The function's name and arguments, if this is a call.
    pub fn as_call(&self) -> Option<(&str, &[Expr])> {
        match &self.kind {
            ExprKind::Call(function, arguments) => Some((&function.text, arguments)),
            _ => None,
        }
    }
}
