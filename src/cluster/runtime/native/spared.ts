import { join } from 'node:path';
import { readIfPresent } from '../../../lib/files.ts';
import { secretsIn } from '../../../upstreams/cores/check.ts';
import { seatsIn } from '../../../upstreams/cores/shared-config.ts';
import type { ProcessSpec } from '../../render/process-spec.ts';
import type { Rendering } from '../../render/render.ts';
import type { CoreRendering, Seat } from '../../render/shared-core.ts';
import type { Topology } from '../../topology/topology.ts';
import type { Outdated } from '../runtime.ts';
import type { Leftover } from './leftovers.ts';

/** What a new version renders otherwise would be started again, and its connections cut. This has it pass for current. */
export class Spared {
  readonly #dir: string;
  /** Any later change of the wanted revision restarts the process, as it always does. */
  readonly #processes = new Map<string, { wanted: string; running: string }>();
  /** The handlers that shared exits run on, by exit. */
  readonly #seats = new Map<string, Seat>();

  constructor(dir: string) {
    this.#dir = dir;
  }

  async find({ slots }: Topology, { processes, cores }: Rendering, running: Leftover[]): Promise<Outdated> {
    const outdated: Outdated = { exits: [], processes: [] };
    for (const { name, revision: wanted } of processes) {
      const revision = running.find((each) => each.name === name)?.revision ?? wanted;
      // The gateway hands over by itself.
      if (revision === wanted || name === 'gateway') continue;
      this.#processes.set(name, { wanted, running: revision });
      const exit = slots.find((slot) => slot.name === name)?.exit;
      if (exit) outdated.exits.push(exit.id);
      else outdated.processes.push(name);
    }
    for (const core of cores) await this.#findSeats(core);
    outdated.exits.push(...this.#seats.keys());
    return outdated;
  }

  /** The next deployment restarts it, if it is outdated. */
  giveUp(name: string): void {
    this.#processes.delete(name);
  }

  over(rendering: Rendering): Rendering {
    const { processes, cores } = rendering;
    for (const [name, { wanted }] of this.#processes)
      if (!processes.some((spec) => spec.name === name && spec.revision === wanted)) this.giveUp(name);
    if (this.#processes.size + this.#seats.size === 0) return rendering;
    const asRunning = (spec: ProcessSpec): ProcessSpec => ({
      ...spec,
      revision: this.#processes.get(spec.name)?.running ?? spec.revision,
    });
    const asSeated = (core: CoreRendering): CoreRendering => ({
      ...core,
      seats: new Map([...core.seats].map(([number, seat]) => [number, this.#seats.get(seat.exit) ?? seat])),
    });
    return { ...rendering, processes: processes.map(asRunning), cores: cores.map(asSeated) };
  }

  async #findSeats({ configFile, seats }: CoreRendering): Promise<void> {
    const found = seatsIn((await readIfPresent(join(this.#dir, configFile)))?.toString() ?? '');
    for (const [number, handlers] of found) {
      const [seat, text] = [seats.get(number), JSON.stringify(handlers)];
      if (seat && seat.text !== text)
        this.#seats.set(seat.exit, { ...seat, ...handlers, text, secrets: secretsIn(text) });
    }
  }
}
