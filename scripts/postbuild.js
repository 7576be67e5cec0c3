// Follows `npm run build`, so that the next `npm start` does not build again.
import { finishBuild } from './bootstrap.js';

finishBuild();
