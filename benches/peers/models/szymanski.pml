// Szymanski's lock for N threads. Each flag is read in a step of its own.
// pan: -m4000000 -w23

#define N 5

byte flag[N], inside;

active [N] proctype thread() {
  byte j;
  do
  :: flag[_pid] = 1;
     do
     :: d_step { j < N - 1 && flag[j] < 3; j++ }
     :: d_step { j == N - 1 && flag[j] < 3; j = 0 }; break
     od;
     flag[_pid] = 3;
     do
     :: d_step { j < N - 1 && flag[j] != 1; j++ }
     :: d_step { j == N - 1 && flag[j] != 1; j = 0 }; break
     :: d_step { flag[j] == 1; j = 0 };
        flag[_pid] = 2;
        do
        :: d_step { flag[j] != 4; j = (j + 1) % N }
        :: d_step { flag[j] == 4; j = 0 }; break
        od;
        break
     od;
     flag[_pid] = 4;
     do
     :: d_step { j < _pid && flag[j] < 2; j++ }
     :: d_step { j == _pid; assert(inside == 0); inside++; j++ }; break
     od;
     inside--;
     do
     :: d_step { j < N && (flag[j] < 2 || flag[j] == 4); j++ }
     :: d_step { j == N; flag[_pid] = 0; j = 0 }; break
     od
  od
}
