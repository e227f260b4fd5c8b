//! Durable storage on Postgres or embedded SQLite.
