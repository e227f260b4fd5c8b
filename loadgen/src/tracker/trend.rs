//! The straight line that fits some points best, in constant memory.

#[derive(Debug, Default)]
pub(super) struct Trend {
    count: f64,
    mean: (f64, f64),
    covariance: f64,
    variance: f64,
}

impl Trend {
    pub fn add(&mut self, x: f64, y: f64) {
        self.count += 1.0;
        let step = x - self.mean.0;
        self.mean.0 += step / self.count;
        self.mean.1 += (y - self.mean.1) / self.count;
        self.variance += step * (x - self.mean.0);
        self.covariance += step * (y - self.mean.1);
    }

    /// `None` if the points give none.
    pub fn slope(&self) -> Option<f64> {
        let slope = Some(self.covariance / self.variance).filter(|it| it.is_finite())?;
        Some((slope * 1e4).round() / 1e4)
    }
}
