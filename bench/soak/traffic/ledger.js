/** The bytes that each user's apps have moved, by their own count. */

export function startLedger(users) {
  const closed = Object.fromEntries(users.map((user) => [user, { up: 0, down: 0, unsure: 0 }]));
  const open = new Set();
  const received = (user) =>
    [...open].reduce((sum, each) => sum + (each.user === user ? each.read().down : 0), closed[user].down);
  const sent = (user) => closed[user].up;
  const history = [];
  const timer = setInterval(() => {
    const entries = users.map((user) => [user, { down: received(user), up: sent(user) }]);
    history.push({ at: performance.now(), ...Object.fromEntries(entries) });
  }, 250);

  /** `unsure` bytes may have passed the gateway without the app's knowing. */
  function add(user, bytes) {
    for (const [key, value] of Object.entries(bytes)) closed[user][key] += value;
  }

  return {
    add,
    /** Counts a tunnel from now on. Gives the function that ends that. */
    follow(user, socket) {
      const { bytesRead, bytesWritten } = socket;
      const entry = { user, read: () => ({ down: socket.bytesRead - bytesRead }) };
      open.add(entry);
      return ({ isWhole, written = socket.bytesWritten - bytesWritten, unsure }) => {
        open.delete(entry);
        add(user, { ...entry.read(), up: isWhole ? written : 0, unsure: unsure + (isWhole ? 0 : written) });
      };
    },
    stop() {
      clearInterval(timer);
      return { totals: closed, history };
    },
  };
}
