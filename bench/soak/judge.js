import { median } from '../tools/report.js';

/** A dying upstream's last bytes are still on their way for this long. */
const IN_FLIGHT_MS = 200;
const FLAT = { memoryRatio: 1.05, descriptors: 5 };

export const UNEXPLAINED = 'unexplained';

/** The fault that a failed connection was bound to be lost to, if there is one. */
export function causeOf({ startedAt, answeredAt = Infinity, endedAt, carrier }, faults) {
  const culprit = faults.find((fault) => {
    if (endedAt < fault.at || startedAt > fault.until) return false;
    if (fault.everybody) return true;
    // Between the handshake and the first reply, a connection does not know its carrier yet.
    return (
      fault.carrier !== undefined &&
      answeredAt <= (fault.struckAt ?? fault.at) + IN_FLIGHT_MS &&
      (carrier ?? fault.carrier) === fault.carrier
    );
  });
  if (!culprit) return UNEXPLAINED;
  if (!culprit.everybody) return `${culprit.name}, after its answer`;
  return `${culprit.name}, ${startedAt < culprit.at ? 'while open' : 'before it was back'}`;
}

/** The supervisor's last quarter against its third, by the median of each. */
export function growthOf(samples) {
  const [third, last] = [2, 3].map((quarter) =>
    samples.slice((quarter * samples.length) / 4, ((quarter + 1) * samples.length) / 4),
  );
  const both = (key) => [third, last].map((part) => median(part.map((sample) => sample[key])));
  const [memory, descriptors] = [both('memoryMb'), both('descriptors')];
  return {
    memory,
    descriptors,
    isFlat: memory[1] <= memory[0] * FLAT.memoryRatio && descriptors[1] <= descriptors[0] + FLAT.descriptors,
  };
}
