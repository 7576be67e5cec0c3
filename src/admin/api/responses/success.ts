import type { Rate } from '../../../gateway/messages.ts';

export interface SuccessView {
  /** The worst comes first. */
  rates: Rate[];
  /** Those past the limit too. */
  total: number;
}
