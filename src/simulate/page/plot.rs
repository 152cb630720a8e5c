//! The frame that all charts share: a title, two axes, and paths between them.

use super::text::{escape, shorten};

pub const WIDTH: f64 = 440.0;
pub const HEIGHT: f64 = 290.0;

/// The edges of the area that holds the data. The titles are above it, and labels on the other sides.
pub const LEFT: f64 = 54.0;
pub const RIGHT: f64 = WIDTH - 56.0;
const TOP: f64 = 62.0;
const BOTTOM: f64 = HEIGHT - 28.0;

/// The most steps on an axis that leave room between their labels.
const VALUE_STEPS: f64 = 5.0;
const TIME_STEPS: u64 = 5;

/// Steps that people count time in, each with the unit of its labels.
const CLOCK: [(u64, &str, &[u64]); 4] = [
    (1, "s", &[1, 2, 5, 10, 15, 30]),
    (60, "min", &[1, 2, 5, 10, 15, 20, 30]),
    (3600, "h", &[1, 2, 3, 4, 6, 12]),
    (DAY, "d", &[1]),
];
const DAY: u64 = 86_400;

#[derive(Debug, Clone, Copy)]
pub enum Unit {
    /// From 0 to 1, shown as a percentage.
    Share,
    Milliseconds,
}

/// Places times and values. Values start at zero, so that heights can be compared.
pub struct Plot<'a> {
    seconds: &'a [u64],
    unit: Unit,
    step: f64,
    steps: u32,
}

impl<'a> Plot<'a> {
    /// The axis reaches the highest of `values` that is finite.
    pub fn new(seconds: &'a [u64], unit: Unit, values: impl Iterator<Item = f64>) -> Self {
        // An axis needs a height even if all is zero.
        let least = match unit {
            Unit::Share => 0.001,
            Unit::Milliseconds => 1.0,
        };
        let highest = values.filter(|value| value.is_finite()).fold(least, f64::max);
        let power = 10_f64.powf((highest / VALUE_STEPS).log10().floor());
        let mut round_steps = [1.0, 2.0, 5.0].map(|factor| factor * power).into_iter();
        let step = round_steps.find(|step| step * VALUE_STEPS >= highest).unwrap_or(10.0 * power);
        Self { seconds, unit, step, steps: (highest / step).ceil() as u32 }
    }

    pub fn x(&self, second: u64) -> f64 {
        LEFT + (RIGHT - LEFT) * second as f64 / self.end() as f64
    }

    pub fn y(&self, value: f64) -> f64 {
        BOTTOM - (BOTTOM - TOP) * value / (self.step * f64::from(self.steps))
    }

    /// A value that is not finite leaves a gap.
    pub fn line(&self, class: &str, name: &str, values: &[f64]) -> String {
        let points: Vec<_> = self.seconds.iter().copied().zip(values.iter().copied()).collect();
        let runs = points.split(|(_, value)| !value.is_finite()).filter(|run| !run.is_empty());
        // With round ends, `h0` shows a run of one point as a dot.
        let path: String = runs.map(|run| format!("M{}h0", self.coordinates(run))).collect();
        format!("<path class=\"line {class}\" d=\"{path}\"><title>{}</title></path>\n", escape(name))
    }

    /// The area by which `values` are above `level`.
    pub fn excess(&self, level: f64, values: &[f64]) -> String {
        let raised = self.seconds.iter().zip(values).map(|(&second, value)| (second, value.max(level)));
        let mut points: Vec<_> = raised.collect();
        let (Some(&(first, _)), Some(&(last, _))) = (points.first(), points.last()) else { return String::new() };
        points.extend([(last, level), (first, level)]);
        format!("<path class=\"excess\" d=\"M{}z\"/>\n", self.coordinates(&points))
    }

    /// Draws the axes under `marks`.
    pub fn panel(&self, title: &str, subtitle: &str, marks: &str) -> Panel {
        let body = [&self.value_axis(), &self.time_axis(), marks].concat();
        Panel { title: escape(&shorten(title, 48)), subtitle: escape(subtitle), body }
    }

    fn coordinates(&self, points: &[(u64, f64)]) -> String {
        let pairs = points.iter().map(|&(second, value)| format!("{:.1},{:.1}", self.x(second), self.y(value)));
        pairs.collect::<Vec<_>>().join(" ")
    }

    fn value_axis(&self) -> String {
        let (scale, suffix) = match self.unit {
            Unit::Share => (100.0, "%"),
            Unit::Milliseconds => (1.0, " ms"),
        };
        let decimals = (-(self.step * scale).log10() - 1e-9).ceil().max(0.0) as usize;
        let ticks = (0..=self.steps).map(|tick| {
            let value = f64::from(tick) * self.step;
            let (y, label, x) = (self.y(value), value * scale, LEFT - 8.0);
            format!(
                "<path class=\"grid\" d=\"M{LEFT},{y:.1}H{RIGHT}\"/>\
                 <text class=\"tick\" x=\"{x}\" y=\"{y:.1}\" dy=\"4\" text-anchor=\"end\">{label:.decimals$}{suffix}</text>\n"
            )
        });
        ticks.collect()
    }

    fn time_axis(&self) -> String {
        let least = self.end().div_ceil(TIME_STEPS);
        let mut steps = CLOCK.iter().flat_map(|&(unit, name, counts)| counts.iter().map(move |&it| (it, unit, name)));
        let (count, unit, name) =
            steps.find(|(count, unit, _)| count * unit >= least).unwrap_or((least.div_ceil(DAY), DAY, "d"));
        let ticks = (0..=self.end() / (count * unit)).map(|tick| {
            let x = self.x(tick * count * unit);
            let label = if tick == 0 { "0".to_owned() } else { format!("{} {name}", tick * count) };
            format!(
                "<path class=\"grid\" d=\"M{x:.1},{BOTTOM}v5\"/>\
                 <text class=\"tick\" x=\"{x:.1}\" y=\"{BOTTOM}\" dy=\"20\" text-anchor=\"middle\">{label}</text>\n"
            )
        });
        ticks.collect()
    }

    fn end(&self) -> u64 {
        self.seconds.last().map_or(1, |&last| last.max(1))
    }
}

/// One chart of [`WIDTH`] by [`HEIGHT`]. All its text is escaped.
pub struct Panel {
    title: String,
    subtitle: String,
    body: String,
}

impl Panel {
    /// As an element of an HTML page.
    pub fn inline(&self) -> String {
        let (label, content) = (self.description(), self.placed(0.0, 0.0));
        format!(r#"<svg class="chart" role="img" aria-label="{label}" viewBox="0 0 {WIDTH} {HEIGHT}">{content}</svg>"#)
    }

    /// As a part of a larger SVG.
    pub fn placed(&self, left: f64, top: f64) -> String {
        let Self { title, subtitle, body } = self;
        format!(
            "<g transform=\"translate({left} {top})\">\n\
             <text class=\"title\" y=\"20\">{title}</text><text class=\"quiet\" y=\"40\">{subtitle}</text>\n{body}</g>\n"
        )
    }

    /// For those who cannot see it.
    pub fn description(&self) -> String {
        format!("{}: {}.", self.title, self.subtitle)
    }
}
