/** What the gateway's pools take from the machine, in place of which the simulation's `wires` answer. Import it first. */
import { vi } from 'vitest';

export const wires = {};

vi.mock('node:net', async (real) => ({ ...(await real()), connect: (options) => wires.connect(options) }));
vi.mock('node:dgram', () => ({ createSocket: () => wires.picks }));
vi.mock('node:timers/promises', () => ({ setTimeout: (ms) => new Promise((resolve) => setTimeout(resolve, ms)) }));
vi.mock('../../../src/lib/net/lines.ts', () => ({ askLine: async (_who, _address, line) => wires.ask(line) }));
vi.mock('../../../src/lib/net/endpoint.ts', async (real) => ({
  ...(await real()),
  acceptsConnections: async () => true,
}));
vi.mock('../../../src/lib/net/tunnel.ts', () => ({ vlessDial: (inbound) => inbound }));
