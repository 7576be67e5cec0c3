export interface RateView {
  pool: string;
  /** By exit: its id, unless it is gone, and its upstream's name. */
  exit?: string;
  upstream?: string;
  /** By site. */
  site?: string;
  /** Plain HTTP counts each request, and anything else each connection. */
  answered: number;
  /** Answered with 403, 429 or 451, or reported by feedback. */
  refused: number;
  /** Got no answer. */
  failed: number;
  /** The share that was answered, from 0 to 1. */
  rate: number;
}

export interface SuccessView {
  /** The worst comes first. */
  rates: RateView[];
  /** Those past the limit too. */
  total: number;
}
