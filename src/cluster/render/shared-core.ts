import { join, posix } from 'node:path';
import { fingerprint } from '../../lib/hash.ts';
import { getOrInsert } from '../../lib/maps.ts';
import type { Endpoint, SocketAddress } from '../../lib/net/endpoint.ts';
import { secretsIn } from '../../upstreams/cores/check.ts';
import { changesExitsLive } from '../../upstreams/cores/command.ts';
import type { CoreBinary } from '../../upstreams/cores/core.ts';
import { seatHandlers, sharedConfig, type Frame, type Handlers } from '../../upstreams/cores/shared-config.ts';
import type { Exit, ExitSettings } from '../topology/intent.ts';
import { seatOf, SEATS, slotAt } from '../topology/seating.ts';
import type { Core, Slot, Topology } from '../topology/topology.ts';
import { exitSpecOf } from './exit-spec.ts';
import type { ProcessSpec } from './process-spec.ts';
import { sharedCoreProcess, specOf, type RenderTarget } from './processes.ts';

/** One exit, as its shared core knows it. */
export interface Seat extends Handlers {
  number: number;
  exit: string;
  /** Its upstream's name. */
  upstream: string;
  inbound: Endpoint;
  /** Its handlers as JSON. */
  text: string;
  secrets: string[];
}

export interface CoreRendering {
  number: number;
  binary: CoreBinary;
  /** Its exits are no part of its revision. */
  process: ProcessSpec;
  /** Absent for a core that cannot change while it runs. */
  api?: SocketAddress;
  seats: ReadonlyMap<number, Seat>;
  /** Whether the exit in that seat is known not to work. */
  isDown(seat: number): boolean;
  /** The highest seat that may ever have been taken. */
  lastSeat: number;
  /** Relative to the target's folder, as are `files`. */
  configFile: string;
  configOf(seated: ReadonlyMap<number, Handlers>): string;
  files: [path: string, content: string][];
  /** How the names of files begin that it and the supervisor can both write, as each of them sees it. */
  scratch: { ours: string; its: string };
}

/** Most changes of a topology leave thousands of exits as they were. An exit's settings last as long as it does. */
const seats = new WeakMap<ExitSettings, { madeFrom: unknown[]; seat: Seat }>();
const shapes = new Map<string, string>();

export function renderCore(topology: Topology, core: Core, target: RenderTarget): CoreRendering {
  const { layout } = topology;
  const { number, binary, slots, idleSeconds, halfClosedSeconds } = core;
  const api = changesExitsLive(binary) ? layout.coreApi(number) : undefined;
  const frame: Frame = {
    idleSeconds,
    halfClosedSeconds,
    seats: SEATS,
    checker: layout.sourceOf('haproxy'),
    api: api && { listen: api, client: layout.hostOf('supervisor') },
    door: layout.slot(slotAt(number, 0)).inbound,
  };
  const configOf: CoreRendering['configOf'] = (seated) => `${JSON.stringify(sharedConfig(binary, frame, seated))}\n`;
  const shape = getOrInsert(shapes, JSON.stringify([binary, frame]), () => fingerprint(configOf(new Map())));
  const seated = slots.flatMap((slot) => (slot.exit ? seatFor(topology, slot, slot.exit, binary) : []));
  const definition = sharedCoreProcess(layout, number, binary);
  const { config, output } = definition;
  // The config's own age would not tell whether a container is outdated, as new exits are written to it too.
  const stamp = `${posix.dirname(config.file)}/revision`;
  return {
    number,
    binary,
    process: {
      ...specOf(definition, target, shape),
      secrets: [...new Set(seated.flatMap(({ secrets }) => secrets))],
      configFile: join(target.dir, stamp),
      socketFile: api && 'path' in api ? api.path : undefined,
    },
    api,
    seats: new Map(seated.map((seat) => [seat.number, seat])),
    isDown: (seat) => slots[seat - 1]?.exit?.phase.status === 'down',
    lastSeat: slots.length,
    configFile: config.file,
    configOf,
    files: [
      [stamp, `${shape}\n`],
      [`${posix.dirname(output.file)}/README`, 'The core compiles new exits here.\n'],
    ],
    scratch: { ours: join(target.dir, output.file), its: target.pathOf(output) },
  };
}

function seatFor(topology: Topology, slot: Slot, exit: Exit, binary: CoreBinary): Seat {
  const madeFrom = [exit.id, exit.upstream.dial, exit.address, slot.number, binary, topology.layout];
  const known = seats.get(exit.settings);
  if (known?.madeFrom.every((part, index) => part === madeFrom[index])) return known.seat;
  const number = seatOf(slot.number);
  const handlers = seatHandlers(binary, number, exitSpecOf(topology, slot, exit));
  const text = JSON.stringify(handlers);
  const names = { number, exit: exit.id, upstream: exit.upstream.name };
  const seat = { ...handlers, ...names, inbound: slot.inbound, text, secrets: secretsIn(text) };
  seats.set(exit.settings, { madeFrom, seat });
  return seat;
}
