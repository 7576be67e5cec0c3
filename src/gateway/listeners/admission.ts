import type { PortPlan } from '../../config/gateway-plan.ts';
import { within } from '../../routing/address.ts';

/** Who may use a port. */
export class Admission {
  readonly plan: PortPlan;
  readonly isFront: (address: string) => boolean;
  readonly #isSource?: (address: string) => boolean;
  readonly #userSources: Map<string, (address: string) => boolean>;

  constructor(plan: PortPlan) {
    this.plan = plan;
    this.isFront = within(plan.fronts ?? []);
    this.#isSource = plan.sources && within(plan.sources);
    this.#userSources = new Map(plan.userSources.map(([name, cidrs]) => [name, within(cidrs)]));
  }

  /** A share core that cannot tell us the address has checked it itself. */
  admits(client: string | undefined, user?: string): boolean {
    if (client === undefined) return this.plan.kind === 'share';
    return (
      (this.#isSource?.(client) ?? true) && ((user === undefined || this.#userSources.get(user)?.(client)) ?? true)
    );
  }
}
