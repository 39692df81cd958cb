/* Integrates 4 / (1 + x²) from 0 to 1, split over MPI ranks. One unit of work is a million strips.
 *
 *     mpicc -I"$(python -m hetopt.include)" examples/pi.c -o pi
 *     hetopt run --profiles examples/paper.csv --size 4 --launcher mpirun -- ./pi
 */
#include <hetopt.h>
#include <mpi.h>

enum { STRIPS_PER_UNIT = 1000000 };

int main(int argc, char **argv)
{
    struct hetopt_rank me;
    const char *problem = hetopt_read_rank(&me);
    if (problem) {
        fprintf(stderr, "pi: %s\n", problem);
        return 1;
    }
    MPI_Init(&argc, &argv);

    const double start = MPI_Wtime(), width = 1.0 / ((double)me.size * STRIPS_PER_UNIT);
    double part = 0, whole = 0;
    for (int64_t strip = me.offset * STRIPS_PER_UNIT; strip < (me.offset + me.share) * STRIPS_PER_UNIT; strip++) {
        const double x = ((double)strip + 0.5) * width;
        part += 4 / (1 + x * x) * width;
    }
    if (me.share > 0)
        hetopt_write_result(MPI_Wtime() - start, HETOPT_NOT_MEASURED);

    MPI_Reduce(&part, &whole, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (me.rank == 0)
        printf("pi is about %.8f\n", whole);
    MPI_Finalize();
    return 0;
}
